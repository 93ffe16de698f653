package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
)

// A Leaf is a neighbour that may send only what is its own.
type Leaf struct {
	Node [8]byte
	Host uint64 // as its answers to calls name it
	// Senders says whether it may send from an address, by the longest prefix.
	Senders map[netip.Prefix]bool
	Places  []Place // in one or two plans
}

// A Place is a node's position in the first tree of a plan.
type Place struct {
	Epoch    uint16
	Position uint32
}

// sender is leaf.h's.
type sender struct {
	Bits    uint32
	Slot    uint32
	Address bpf.Address
}

// SetLeaves replaces them all. It takes each by the slot of its link.
func (g *Guards) SetLeaves(leaves map[int]Leaf) error {
	const slotAndFamily = 64 // bits
	wanted := map[sender]bool{}
	for slot, leaf := range leaves {
		if slot < len(g.leaves) {
			leaf.writeTo(&g.leaves[slot])
		}
		for prefix, allowed := range leaf.Senders {
			wanted[sender{uint32(slotAndFamily + prefix.Bits()), uint32(slot), keyOf(prefix.Addr())}] = allowed
		}
	}
	// A refusal is there before the wider prefix that it cuts into, and until that has gone.
	for _, allowed := range []bool{false, true} {
		if err := g.addSenders(wanted, allowed); err != nil {
			return fmt.Errorf("listing a leaf's addresses: %w", err)
		}
	}
	return errors.Join(g.removeSendersBut(wanted, true), g.removeSendersBut(wanted, false))
}

// addSenders adds those that are allowed, or those that are not.
func (g *Guards) addSenders(wanted map[sender]bool, kind bool) error {
	for key, allowed := range wanted {
		if was, known := g.senders[key]; allowed != kind || known && was == allowed {
			continue
		}
		if err := g.maps["senders"].Put(&key, allowed); err != nil {
			return err
		}
		g.senders[key] = allowed
	}
	return nil
}

func (g *Guards) removeSendersBut(wanted map[sender]bool, kind bool) (err error) {
	for key, allowed := range g.senders {
		if _, stays := wanted[key]; allowed == kind && !stays {
			delete(g.senders, key)
			err = errors.Join(err, g.maps["senders"].Delete(&key))
		}
	}
	return err
}

// writeTo leaves a place that stays where it is, since packets may be meeting it.
func (l Leaf) writeTo(known *bpf.Leaf) {
	const nowhere = 1 << 63
	known.Node = binary.NativeEndian.Uint64(l.Node[:])
	known.Host = bits.ReverseBytes64(l.Host)
	words := [2]uint64{nowhere, nowhere}
	for i, place := range l.Places {
		words[i] = uint64(bits.ReverseBytes16(place.Epoch))<<32 | uint64(bits.ReverseBytes32(place.Position))
	}
	if words[0] == known.Places[1] || words[1] == known.Places[0] {
		words[0], words[1] = words[1], words[0]
	}
	for i, word := range words {
		atomic.StoreUint64(&known.Places[i], word)
	}
}
