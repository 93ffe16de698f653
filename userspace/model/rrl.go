package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Local recovery in Resilient Routing Layers, each of which is one more tree.

// failedNeighbour is the one on the tree path to the destination.
func (n *Node) failedNeighbour(h *wire.Header) int {
	return n.along(h, search{position: h.Labels[0].Position})
}

func (n *Node) inLayer(h *wire.Header) int {
	if int(h.Layer.Tree) >= len(h.Labels) {
		return stuck
	}
	return n.greedy(h, int(h.Layer.Tree), h.Layer.Flags&bpf.HubShortcuts != 0)
}

// rrl moves a packet, once, to a layer in which the failed neighbour is a leaf.
func (n *Node) rrl(h *wire.Header) int {
	if h.Mode == bpf.ModeLayer {
		return n.inLayer(h)
	}
	port := n.failedNeighbour(h)
	if port == stuck || n.Neighbours[port].Layer == 0 {
		return stuck
	}
	failed := n.Neighbours[port]
	h.Mode = bpf.ModeLayer
	h.Layer = bpf.Layer{Tree: uint8(failed.Layer), Flags: bpf.HubShortcuts}
	if next := n.inLayer(h); next != stuck || !n.Live(failed.Deflect) {
		return next
	}
	// The packet must reach that neighbour, which keeps only the dead link. In this
	// node's own layer nobody else uses that link, if no shortcut leads back here.
	h.Layer = bpf.Layer{Tree: uint8(failed.OwnLayer)}
	return failed.Deflect
}
