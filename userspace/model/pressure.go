package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).

func visitsTo(h *wire.Header, node *plan.Neighbour) int {
	counter := node.Counter()
	return int(h.Visits.Counters[counter/4]>>(counter%4*2)) & bpf.MaxVisits
}

// visit counts a visit to this node, and reports whether its counter had room.
func (n *Node) visit(h *wire.Header) bool {
	if visitsTo(h, &n.Self) == bpf.MaxVisits {
		return false
	}
	counter := n.Self.Counter()
	h.Visits.Counters[counter/4] += 1 << (counter % 4 * 2)
	return true
}

func (n *Node) gravityPressure(h *wire.Header) int {
	s := n.aim(h, forest, 0, true)
	here := uint16(n.distance(h, s, &n.Self))
	if here < h.Visits.Valley {
		h.Mode = bpf.ModeGravity
	}
	if h.Mode == bpf.ModeGravity {
		if next := n.scan(h, s); next != stuck {
			return next
		}
		h.Mode, h.Visits.Valley = bpf.ModePressure, here
	}
	s.pressure = true
	next := n.scan(h, s)
	// Every other hop at least fills a counter, which bounds the search.
	if !n.visit(h) && next != stuck && visitsTo(h, &n.Neighbours[next]) == bpf.MaxVisits {
		return searchedOut
	}
	return next
}
