// Package model is the reference forwarder: slow, obvious, and the measure of the
// XDP programs. Its files and functions have the names of those in bpf/.
package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Node forwards with its table and the state of its own links, and nothing else.
type Node struct {
	*plan.Table
	Live func(port int) bool
	// Poor, if it is set, reports whether a port that is not live has a link that loses packets.
	Poor func(port int) bool
}

// A Decision is what a node does with a packet.
type Decision struct {
	Fate   bpf.Fate
	Port   int        // if it is sent
	Reason bpf.Reason // if it is dropped
}

func drop(reason bpf.Reason) Decision { return Decision{Fate: bpf.FateDropped, Reason: reason} }

// A rule returns the port of the next hop, or one of these.
const (
	stuck       = -int(bpf.DropDeadEnd)
	searchedOut = -int(bpf.DropSearchedOut)
)

// Forward decides on a well-formed header of the node's plan, and changes it to
// the header that is sent on.
func (n *Node) Forward(h *wire.Header) Decision {
	if h.Labels[0].Position == n.Self.Coordinates[0].First {
		return Decision{Fate: bpf.FateDelivered}
	}
	if h.HopLimit == 0 {
		return drop(bpf.DropHopLimit)
	}
	port := n.nextHop(h)
	if port < 0 {
		return drop(bpf.Reason(-port))
	}
	h.HopLimit--
	return Decision{Fate: bpf.FateSent, Port: port}
}

// nextHop is the ladder. A packet that is stuck on one rung climbs to the next
// that its scheme has, and never comes down, so it cannot cycle between them.
func (n *Node) nextHop(h *wire.Header) int {
	if n.Self.Leaf {
		return n.fromLeaf(h)
	}
	next := stuck
	wasGreedy := h.Mode == bpf.ModeGreedy
	if wasGreedy {
		next = n.gfr(h, poorNone)
	} else if n.isLate(h) {
		return n.depthFirst(h)
	}
	if next == stuck && n.Has(bpf.ModeLFRBeforeRoot) && h.Mode <= bpf.ModeLFRAfterRoot {
		climb(h, bpf.ModeLFRBeforeRoot)
		next = n.lfr(h)
	}
	if next == stuck && n.Has(bpf.ModeILFR) && h.Mode <= bpf.ModeILFR {
		climb(h, bpf.ModePrimary)
		next = n.ilfr(h)
	}
	if next == stuck && n.Has(bpf.ModeNFR) && h.Mode <= bpf.ModeNFR {
		climb(h, bpf.ModeNFR)
		next = n.nfr(h)
	}
	if next == stuck && n.Has(bpf.ModeDepthFirst) {
		return n.depthFirst(h)
	}
	if next == stuck && n.Has(bpf.ModePressure) {
		climb(h, bpf.ModeGravity)
		next = n.gravityPressure(h)
	}
	if next == stuck && n.Has(bpf.ModeLayer) {
		next = n.rrl(h)
	}
	if next == stuck && !n.Has(bpf.ModePressure) && wasGreedy {
		h.Mode = bpf.ModeGreedy
		h.Direction = bpf.DirectionNone
		h.State = wire.State{}
		next = n.gfr(h, poorAll)
	}
	return next
}

// fromLeaf starts no detour, since one might lead back to the leaf. Its programs are loaded with no
// mode but greedy, which leaves just this of the ladder.
func (n *Node) fromLeaf(h *wire.Header) int {
	if h.Mode != bpf.ModeGreedy {
		return stuck
	}
	if next := n.gfr(h, poorNone); next != stuck {
		return next
	}
	return n.gfr(h, poorAll)
}

// isLate reports whether a detour has used up all but the hops that a depth-first search may need.
func (n *Node) isLate(h *wire.Header) bool { return int(h.HopLimit) <= n.SearchHops }

func (n *Node) isPoor(port int) bool { return n.Poor != nil && n.Poor(port) }

func (n *Node) hasPoorLinks() bool {
	for port := range n.Neighbours {
		if n.isPoor(port) {
			return true
		}
	}
	return false
}

// climb moves a packet that is on a lower rung to the one that starts with mode.
func climb(h *wire.Header, mode bpf.Mode) {
	if h.Mode < mode {
		h.Mode = mode
		h.Direction = bpf.DirectionNone
		h.State = wire.State{}
	}
}
