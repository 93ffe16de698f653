package loader

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// noSlot is in the entries that only mark a UDP port as Spinney's.
const noSlot = math.MaxUint32

// unclaimed is the guard of an earlier process's link until this one claims it. It may have been sealed, or a leaf's.
const unclaimed = bpf.GuardRefusesClear

// An Endpoint is one link as the programs tell it from others: an interface, and
// the two ends if it is carried in UDP.
type Endpoint struct {
	Ifindex       int
	Local, Remote netip.AddrPort

	// A table with Self.Joined also goes by the neighbour's MAC address, or by its port.
	Joined bool
	MAC    [6]byte
}

// keys returns the link's key, and that of its port with any remote address.
func (e Endpoint) keys() (link, port bpf.Endpoint) {
	port.Ifindex = uint32(e.Ifindex)
	if !e.Local.IsValid() {
		port.Remote.Words[0] = binary.NativeEndian.Uint32(e.MAC[:])
		port.Remote.Words[1] = uint32(binary.NativeEndian.Uint16(e.MAC[4:]))
		return port, port
	}
	port.Local = keyOf(e.Local.Addr())
	port.LocalPort = bits.ReverseBytes16(e.Local.Port())
	link = port
	link.Remote = keyOf(e.Remote.Addr())
	if e.Joined {
		link.Reserved = bits.ReverseBytes16(e.Remote.Port())
		return link, link // strangers' datagrams go to the agent
	}
	return link, port
}

func (n *Node) readSlots() error {
	var (
		key  bpf.Endpoint
		slot uint32
	)
	n.slots = map[bpf.Endpoint]uint32{}
	entries := n.maps["slots"].Iterate()
	for entries.Next(&key, &slot) {
		n.slots[key] = slot
		if n.mayGuard && slot != noSlot {
			n.reports[slot].Guard = unclaimed
		}
	}
	return entries.Err()
}

// Claim returns the slot of a link and its record, which the programs write as
// echoes come. A link that an earlier process claimed keeps both.
func (n *Node) Claim(e Endpoint) (slot int, peer *bpf.Peer, err error) { return n.ClaimGuarded(e, 0) }

// ClaimGuarded gives a new link the flags of its guard before any frame can find it.
func (n *Node) ClaimGuarded(e Endpoint, guard uint32) (slot int, peer *bpf.Peer, err error) {
	key, port := e.keys()
	if _, claimed := n.slots[key]; !claimed {
		if err := n.allot(key, guard); err != nil {
			return 0, nil, err
		}
	}
	slot = int(n.slots[key])
	atomic.CompareAndSwapUint32(&n.reports[slot].Guard, unclaimed, guard)
	n.peers[slot].RemotePort = bits.ReverseBytes16(e.Remote.Port())
	if port != key {
		err = n.putSlot(port, noSlot)
	}
	return slot, &n.peers[slot], err
}

// Report returns what else the echoes on the link in a slot have said.
func (n *Node) Report(slot int) *bpf.Report { return &n.reports[slot] }

// Alias makes the frames of another endpoint count as those of the link in a slot. In native
// mode a bond's frames come with the index of its port.
func (n *Node) Alias(e Endpoint, slot int) error {
	key, port := e.keys()
	if at, known := n.slots[key]; known && int(at) == slot {
		return nil
	}
	if port != key {
		if err := n.putSlot(port, noSlot); err != nil {
			return err
		}
	}
	return n.putSlot(key, uint32(slot))
}

func (n *Node) allot(key bpf.Endpoint, guard uint32) error {
	inUse := map[uint32]bool{}
	for _, slot := range n.slots {
		inUse[slot] = true
	}
	for slot := range n.peers {
		if inUse[uint32(slot)] {
			continue
		}
		n.peers[slot] = bpf.Peer{Endpoint: key}
		n.reports[slot] = bpf.Report{Guard: guard}
		if key.LocalPort != 0 {
			if err := binary.Read(rand.Reader, binary.NativeEndian, &n.peers[slot].Cookie); err != nil {
				return err
			}
		}
		zeros := make([]bpf.Traffic, ebpf.MustPossibleCPU())
		return errors.Join(n.maps["sent"].Put(uint32(slot), zeros), n.putSlot(key, uint32(slot)))
	}
	return fmt.Errorf("this node was started with room for %d links; unload it, and start it again", len(n.peers))
}

func (n *Node) putSlot(key bpf.Endpoint, slot uint32) error {
	n.slots[key] = slot
	return n.maps["slots"].Put(&key, slot)
}

// ReleaseAllBut frees the slots of the links that are not listed.
func (n *Node) ReleaseAllBut(links []Endpoint) (err error) {
	keep := map[bpf.Endpoint]bool{}
	for _, e := range links {
		key, port := e.keys()
		keep[key] = true
		keep[port] = true
	}
	for key := range n.slots {
		if !keep[key] {
			delete(n.slots, key)
			err = errors.Join(err, n.maps["slots"].Delete(&key))
		}
	}
	return err
}
