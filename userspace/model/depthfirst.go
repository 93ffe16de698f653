package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A depth-first search that tries the nearest neighbour first.

// advance sends the packet to a neighbour that it has not been to.
func (n *Node) advance(h *wire.Header) int {
	trail := &h.Trail
	if trail.Round == bpf.RoundClean && n.hasPoorLinks() {
		trail.Round = bpf.RoundPassedPoor
	}
	s := search{tree: forest, order: orderUnvisited, poor: poorBridges}
	if trail.Round == bpf.RoundPoorToo {
		s.poor = poorAll
	}
	next := n.scan(h, s)
	if next != stuck {
		setMark(trail, &n.Neighbours[next], n.Neighbours[next].Back+1)
	}
	return next
}

// retreat sends the packet back to the node that it first came from.
func (n *Node) retreat(trail *bpf.Trail) int {
	back := markOf(trail, &n.Self) - 1
	if back >= 0 && back < len(n.Neighbours) && (n.Live(back) || n.isPoor(back)) {
		return back
	}
	return stuck
}

func (n *Node) depthFirst(h *wire.Header) int {
	trail := &h.Trail
	if h.Mode != bpf.ModeDepthFirst {
		climb(h, bpf.ModeDepthFirst)
		n.beginRound(trail, bpf.RoundClean)
	}
	next := n.advance(h)
	if next != stuck {
		return next
	}
	if int(trail.Start) != n.Self.Mark {
		if next = n.retreat(trail); next != stuck {
			return next
		}
		n.beginRound(trail, trail.Round) // the way back has failed meanwhile
		next = n.advance(h)
	}
	if next == stuck && trail.Round == bpf.RoundPassedPoor {
		n.beginRound(trail, bpf.RoundPoorToo)
		next = n.advance(h)
	}
	if next == stuck {
		return searchedOut
	}
	return next
}
