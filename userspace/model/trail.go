package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
)

// The marks of a depth-first search, each with its low bit first.

func markOf(trail *bpf.Trail, node *plan.Neighbour) (mark int) {
	for bit := range node.MarkBits {
		at := node.Mark + bit
		mark |= int(trail.Marks[at/8]>>(at%8)&1) << bit
	}
	return mark
}

// setMark is for a node that has none yet.
func setMark(trail *bpf.Trail, node *plan.Neighbour, mark int) {
	for bit := range node.MarkBits {
		at := node.Mark + bit
		trail.Marks[at/8] |= uint8(mark>>bit&1) << (at % 8)
	}
}

// beginRound starts an empty trail at this node.
func (n *Node) beginRound(trail *bpf.Trail, round bpf.Round) {
	*trail = bpf.Trail{Start: uint16(n.Self.Mark), Round: round}
	setMark(trail, &n.Self, 1)
}
