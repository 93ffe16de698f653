package loader

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
)

// maxLeafValue is the most that a prefix can lead to.
const maxLeafValue = 1<<bpf.TrieLengthShift - 2

// A trie is the one of bpf/trie.h. Each of its stores takes some addresses straight from their
// old leaf to their new one, so a program may read it at any time.
type trie struct {
	arena
	// A leaf hides the shorter prefixes that cover it, until it is removed.
	leaves  map[cidr.Key]uint32
	lengths [129]int // how many prefixes have each
}

func leafOf(prefix netip.Prefix, value uint32) uint32 {
	return uint32(prefix.Bits())<<bpf.TrieLengthShift | (value + 1)
}

func lengthOf(leaf uint32) int { return int(leaf >> bpf.TrieLengthShift) }

func isTable(entry uint32) bool { return entry >= bpf.TrieTable }

func isLone(entry uint32) bool { return entry >= bpf.TrieLone && !isTable(entry) }

func (t *trie) rootFor(prefix netip.Prefix) *block {
	if prefix.Addr().Is4() {
		return t.block(0)
	}
	return t.block(1)
}

// byteAt returns one of a prefix's address.
func byteAt(prefix netip.Prefix, depth int) int {
	if prefix.Addr().Is4() {
		return int(prefix.Addr().As4()[depth])
	}
	return int(prefix.Addr().As16()[depth])
}

// entriesOf returns those that a prefix covers in a table, or nil if it is longer than they are.
func entriesOf(table *block, depth int, prefix netip.Prefix) []uint32 {
	spare := 8*(depth+1) - prefix.Bits()
	if spare < 0 {
		return nil
	}
	return table[byteAt(prefix, depth):][:1<<spare]
}

// put needs an arena that has room.
func (t *trie) put(prefix netip.Prefix, value uint32) {
	key := cidr.Of(prefix)
	if t.leaves[key] == 0 {
		t.lengths[prefix.Bits()]++
	}
	t.leaves[key] = leafOf(prefix, value)
	t.insert(t.rootFor(prefix), 0, key.Prefix(), t.leaves[key])
}

func (t *trie) insert(table *block, depth int, prefix netip.Prefix, leaf uint32) {
	if entries := entriesOf(table, depth, prefix); entries != nil {
		t.paint(entries, prefix.Bits(), leaf)
		return
	}
	at := &table[byteAt(prefix, depth)]
	switch entry := *at; {
	case isTable(entry):
		t.insert(t.table(entry), depth+1, prefix, leaf)
	case !isLone(entry):
		lone := t.newLone()
		*t.lone(lone) = loneOf(prefix, leaf, entry)
		atomic.StoreUint32(at, lone)
	case prefixOf(t.lone(entry), prefix.Addr().Is4()) == prefix:
		atomic.StoreUint32(&t.lone(entry).Inside, leaf)
	default:
		// The two prefixes share a new table, which is whole before any program can reach it.
		other := t.lone(entry)
		shared := t.newTable(other.Outside)
		t.insert(t.table(shared), depth+1, prefixOf(other, prefix.Addr().Is4()), other.Inside)
		t.insert(t.table(shared), depth+1, prefix, leaf)
		atomic.StoreUint32(at, shared)
		t.retire(entry)
	}
}

// paint replaces the leaves, in and under some entries, of the prefixes up to a length.
func (t *trie) paint(entries []uint32, length int, leaf uint32) {
	for i, entry := range entries {
		at := &entries[i]
		if isTable(entry) {
			t.paint(t.table(entry)[:], length, leaf)
			continue
		}
		if isLone(entry) {
			at = &t.lone(entry).Outside
		}
		if lengthOf(*at) <= length {
			atomic.StoreUint32(at, leaf)
		}
	}
}

func (t *trie) delete(prefix netip.Prefix) {
	key := cidr.Of(prefix)
	if t.leaves[key] == 0 {
		return
	}
	delete(t.leaves, key)
	t.lengths[prefix.Bits()]--
	t.remove(t.rootFor(prefix), 0, key.Prefix())
}

func (t *trie) remove(table *block, depth int, prefix netip.Prefix) {
	if entries := entriesOf(table, depth, prefix); entries != nil {
		t.paint(entries, prefix.Bits(), t.coverOf(prefix))
		return
	}
	at := &table[byteAt(prefix, depth)]
	entry := *at
	if isLone(entry) {
		atomic.StoreUint32(at, t.lone(entry).Outside)
		t.retire(entry)
		return
	}
	under := t.table(entry)
	t.remove(under, depth+1, prefix)
	if isEmpty(under, depth+1) {
		atomic.StoreUint32(at, under[0])
		t.retire(entry)
	}
}

// coverOf returns the leaf of the longest prefix that holds one.
func (t *trie) coverOf(prefix netip.Prefix) uint32 {
	for length := prefix.Bits() - 1; length >= 0; length-- {
		if t.lengths[length] == 0 {
			continue
		}
		if leaf := t.leaves[cidr.Of(netip.PrefixFrom(prefix.Addr(), length))]; leaf != 0 {
			return leaf
		}
	}
	return 0
}

// isEmpty reports whether a table has only the leaf that comes from above it.
func isEmpty(table *block, depth int) bool {
	for _, entry := range table {
		if entry >= bpf.TrieLone || lengthOf(entry) > 8*depth {
			return false
		}
	}
	return true
}

func loneOf(prefix netip.Prefix, inside, outside uint32) bpf.Lone {
	mask := netip.AddrFrom16([16]byte(net.CIDRMask(prefix.Bits(), 128)))
	return bpf.Lone{Prefix: keyOf(prefix.Addr()).Words, Mask: keyOf(mask).Words, Inside: inside, Outside: outside}
}

func prefixOf(lone *bpf.Lone, ipv4 bool) netip.Prefix {
	var bytes [16]byte
	for i, word := range lone.Prefix {
		binary.NativeEndian.PutUint32(bytes[4*i:], word)
	}
	if ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(bytes[:])), lengthOf(lone.Inside))
	}
	return netip.PrefixFrom(netip.AddrFrom16(bytes), lengthOf(lone.Inside))
}
