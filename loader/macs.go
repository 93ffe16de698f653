package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
)

// listedMark is the address of the entry which says that an interface has a list.
var listedMark = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// SetMACs says which destination addresses are the host's own, by the index of the interface
// that a frame comes in by. The first of each is the quickest to check. Spinney's frames for
// any other are dropped as bpf.DropOtherHost. An interface with no address takes them all.
func (n *Node) SetMACs(own map[int][][6]byte) error { return n.SetCheckedMACs(own, nil) }

// SetCheckedMACs also names the interfaces on which a node that MayGuard looks up each frame's sender.
func (n *Node) SetCheckedMACs(own map[int][][6]byte, checked map[int]bool) error {
	var listed []bpf.OwnMAC
	var usual [len(bpf.Shared{}.UsualMacs)]uint64
	for _, ifindex := range slices.Sorted(maps.Keys(own)) {
		macs := own[ifindex]
		if len(macs) == 0 {
			continue
		}
		for _, mac := range macs {
			listed = append(listed, bpf.OwnMAC{Ifindex: uint32(ifindex), Mac: mac})
		}
		// The mark comes last, so that no frame meets half a list.
		listed = append(listed, bpf.OwnMAC{Ifindex: uint32(ifindex), Mac: listedMark})
		if !checked[ifindex] {
			usual[ifindex%len(usual)] = arrival(ifindex, macs[0])
		}
	}
	for ifindex, isChecked := range checked {
		// Some address would make this word, and so spare its frames the check.
		if word := &usual[ifindex%len(usual)]; isChecked && uint16(*word) == uint16(ifindex) {
			*word = ^uint64(ifindex)
		}
	}
	for place, word := range usual {
		if known := &n.Shared().UsualMacs[place]; *known != word {
			atomic.StoreUint64(known, word)
		}
	}
	if err := errors.Join(n.addMACs(listed, checked), n.removeMACsBut(listed)); err != nil {
		return fmt.Errorf("listing the host's MAC addresses: %w", err)
	}
	return nil
}

// arrival is the word that arrival_of makes of a frame.
func arrival(ifindex int, mac [6]byte) uint64 {
	var word [8]byte
	copy(word[2:], mac[:])
	return binary.LittleEndian.Uint64(word[:]) ^ uint64(ifindex)
}

func (n *Node) addMACs(listed []bpf.OwnMAC, checked map[int]bool) error {
	for _, key := range listed {
		marksChecked := key.Mac == listedMark && checked[int(key.Ifindex)]
		if was, known := n.macs[key]; known && was == marksChecked {
			continue
		}
		if err := n.maps["own_macs"].Put(&key, marksChecked); err != nil {
			return err
		}
		n.macs[key] = marksChecked
	}
	return nil
}

func (n *Node) removeMACsBut(listed []bpf.OwnMAC) (err error) {
	stale := maps.Clone(n.macs)
	for _, key := range listed {
		delete(stale, key)
	}
	for key := range stale {
		delete(n.macs, key)
		err = errors.Join(err, n.maps["own_macs"].Delete(&key))
	}
	return err
}
