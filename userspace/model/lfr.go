package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Link failure recovery on the coloured trees (Sahhaf et al., section IV.A).

func primary(h *wire.Header) int   { return len(h.Labels) - 2 }
func secondary(h *wire.Header) int { return len(h.Labels) - 1 }

func (n *Node) failureDirection(h *wire.Header) bpf.Direction {
	if n.Self.Coordinates[primary(h)].Holds(h.Labels[primary(h)].Position) {
		return bpf.DirectionDownward
	}
	return bpf.DirectionUpward
}

// treeToRoot is the colour on which the detecting node still reaches the root.
func treeToRoot(h *wire.Header) int {
	if h.Direction == bpf.DirectionUpward {
		return secondary(h)
	}
	return primary(h)
}

// treeToDestination is the colour on which the root still reaches the destination.
func treeToDestination(h *wire.Header) int {
	if h.Direction == bpf.DirectionUpward {
		return primary(h)
	}
	return secondary(h)
}

// lfr goes to the root on one colour, and from there down the other.
func (n *Node) lfr(h *wire.Header) int {
	if h.Direction == bpf.DirectionNone {
		h.Direction = n.failureDirection(h)
	}
	if n.Self.Coordinates[primary(h)].Parent == nil {
		h.Mode = bpf.ModeLFRAfterRoot
	}
	if h.Mode == bpf.ModeLFRBeforeRoot {
		return n.toRoot(h, treeToRoot(h))
	}
	return n.greedy(h, treeToDestination(h), false)
}

// detect starts ILFR at this node.
func (n *Node) detect(h *wire.Header) {
	h.Direction = n.failureDirection(h)
	h.Mode = bpf.ModeILFR
	h.Detector = n.Self.Coordinates[treeToDestination(h)].Interval
}

// ilfr heads for the root only until it is out of the detecting node's subtree,
// and then stays out.
func (n *Node) ilfr(h *wire.Header) int {
	if h.Mode == bpf.ModePrimary {
		if next := n.greedy(h, primary(h), true); next != stuck {
			return next
		}
		n.detect(h)
	}
	tree := treeToDestination(h)
	next := n.greedy(h, tree, true)
	switch {
	case h.Detector.Holds(h.Labels[tree].Position):
		return next
	case next != stuck && !h.Detector.Holds(n.Neighbours[next].Coordinates[tree].First):
		return next
	case h.Detector.Holds(n.Self.Coordinates[tree].First):
		return n.toRoot(h, treeToRoot(h))
	default:
		return n.greedy(h, tree, false)
	}
}
