package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Node failure recovery by way of hubs (Sahhaf et al., section IV.B).

// pushBypass copies into the header the hubs that lead round the neighbour on
// the tree path to the destination, and reports whether there are any.
func (n *Node) pushBypass(h *wire.Header) bool {
	h.Hubs = n.Hubs(h.Labels[primary(h)].Position)
	return len(h.Hubs) > 0
}

func (n *Node) isHere(hub bpf.Hub) bool {
	return int(hub.Tree) < len(n.Self.Coordinates) && n.Self.Coordinates[hub.Tree].First == hub.Position
}

// toHub takes one step of a leg. Every flow breaks ties alike, as the planner
// did, or it would leave the backup path.
func (n *Node) toHub(h *wire.Header) int {
	hub := h.Hubs[len(h.Hubs)-1]
	if int(hub.Tree) < primary(h) || int(hub.Tree) > secondary(h) {
		return stuck
	}
	return n.step(h, search{tree: int(hub.Tree), position: hub.Position, toHub: true}, hub.Flags&bpf.HubShortcuts != 0)
}

// nfr routes on the primary tree, and from hub to hub round a dead neighbour.
func (n *Node) nfr(h *wire.Header) int {
	if top := len(h.Hubs) - 1; top >= 0 && n.isHere(h.Hubs[top]) {
		h.Hubs = h.Hubs[:top]
	}
	if len(h.Hubs) == 0 {
		if next := n.greedy(h, primary(h), true); next != stuck || !n.pushBypass(h) {
			return next
		}
	}
	return n.toHub(h)
}
