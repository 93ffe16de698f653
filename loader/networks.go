package loader

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
)

const (
	mostChunks = 4096 // make 512 MB; the Internet's routes take about a fifth of that
	mostAtOnce = 64   // each needs a descriptor for a moment
)

// Networks lead from a prefix to a number. In a directory that is a set of gateways. Several
// forwarders can share them, and they can change while packets flow. They take memory only for
// the prefixes that they are given. The zero value has none.
type Networks struct {
	// Complete says that they will hardly grow once programs use them, which saves some memory.
	Complete bool

	mu       sync.Mutex
	trie     trie
	outer    *ebpf.Map // nil until programs use them, and the blocks move into the kernel
	mappings mappings
	closed   bool
}

// Put gives a prefix a number. No packet meets anything but the old one or the new.
func (n *Networks) Put(prefix netip.Prefix, number uint32) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !prefix.IsValid() || number > maxLeafValue {
		return fmt.Errorf("the directory cannot lead from %s to %d", prefix, number)
	}
	if err := n.makeRoom(); err != nil {
		return fmt.Errorf("adding %s to the directory: %w", prefix, err)
	}
	n.trie.put(prefix, number)
	return nil
}

// Delete removes a prefix, if it is there.
func (n *Networks) Delete(prefix netip.Prefix) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.trie.delete(prefix)
}

func (n *Networks) makeRoom() error {
	t := &n.trie
	switch {
	case n.closed:
		return os.ErrClosed
	case t.chunks == nil:
		t.leaves = map[cidr.Key]uint32{}
		t.used = rootBlocks
	case t.hasRoom():
		return nil
	}
	// To wait for the programs takes milliseconds, so it must give back enough to be rare.
	if len(t.retired) > 0 && t.retiredBlocks() >= min(t.blocks()/4, 8*bpf.TrieChunk) {
		if n.outer != nil {
			quiesce()
		}
		t.reclaim()
	}
	if t.hasRoom() {
		return nil
	}
	return n.grow()
}

// grow adds a chunk, or more to a large trie, since each change of the outer map waits for the programs too.
func (n *Networks) grow() error {
	room := mostChunks
	if n.outer != nil {
		room = int(n.outer.MaxEntries())
	}
	had := len(n.trie.chunks)
	if had == room {
		return fmt.Errorf("it is at its limit, of %d KB", n.trie.blocks()*sizeOf[block]()>>10)
	}
	if n.outer == nil {
		n.trie.chunks = append(n.trie.chunks, make([]block, bpf.TrieChunk))
		return nil
	}
	chunks, err := n.addChunks(n.outer, had, make([][]block, min(1+had/4, mostAtOnce, room-had)))
	n.trie.chunks = append(n.trie.chunks, chunks...)
	return err
}

// addChunks copies some into the kernel, and returns the copies.
func (n *Networks) addChunks(outer *ebpf.Map, first int, chunks [][]block) (copies [][]block, err error) {
	spec, err := trieSpec()
	if err != nil {
		return nil, err
	}
	var places, descriptors []uint32
	for i, chunk := range chunks {
		inner, err := ebpf.NewMap(spec.InnerMap)
		if err != nil {
			return nil, explain(err)
		}
		defer func() { _ = inner.Close() }() // the outer map will hold it
		n.mappings.err = nil
		copies = append(copies, mapArray[block](&n.mappings, inner))
		if n.mappings.err != nil {
			return nil, n.mappings.err
		}
		copy(copies[i], chunk)
		places = append(places, uint32(first+i))
		descriptors = append(descriptors, uint32(inner.FD()))
	}
	if _, err := outer.BatchUpdate(places, descriptors, nil); err != nil {
		return nil, err
	}
	return copies, nil
}

func trieSpec() (*ebpf.MapSpec, error) {
	spec, err := bpf.Spec()
	if err != nil {
		return nil, err
	}
	return spec.Maps["networks"].Copy(), nil
}

// inKernel returns the map through which programs read them.
func (n *Networks) inKernel() (*ebpf.Map, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.outer != nil {
		return n.outer, nil
	}
	spec, err := trieSpec()
	if err != nil {
		return nil, err
	}
	spec.MaxEntries = mostChunks
	if n.Complete {
		spec.MaxEntries = uint32(len(n.trie.chunks) + 1)
	}
	outer, err := ebpf.NewMap(spec)
	if err != nil {
		return nil, explain(fmt.Errorf("making the directory: %w", err))
	}
	for first := 0; first < len(n.trie.chunks); first += mostAtOnce {
		part := n.trie.chunks[first:min(first+mostAtOnce, len(n.trie.chunks))]
		copies, err := n.addChunks(outer, first, part)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("making the directory: %w", err), outer.Close())
		}
		copy(part, copies)
	}
	n.outer = outer
	return outer, nil
}

// Close lets go of them. The programs that use them keep them alive.
func (n *Networks) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed = true
	n.trie = trie{}
	n.mappings.close()
	_ = n.outer.Close()
}
