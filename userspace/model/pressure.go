package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).

// poorAllowed lets clean links have their turn, if the plan asks for that: until the packet
// keeps coming back to this node, or has used up a round.
func (n *Node) poorAllowed(visits *bpf.Visits) poor {
	if n.CleanFirst && visits.Round == 0 && visitsTo(visits, &n.Self) < 2 {
		return poorBridges
	}
	return poorAll
}

func (n *Node) gravityPressure(h *wire.Header) int {
	visits := &h.Visits
	s := search{tree: forest, poor: n.poorAllowed(visits)}
	here := uint16(n.distance(h, s, &n.Self))
	if here < visits.Valley {
		h.Mode = bpf.ModeGravity
	}
	if h.Mode == bpf.ModeGravity {
		if next := n.bestNeighbour(h, s); next != stuck {
			return next
		}
		h.Mode = bpf.ModePressure
		visits.Valley = here
	}
	s.order = orderVisits
	next := n.scan(h, s)
	if next == stuck && s.poor == poorBridges { // it has no clean link at all
		s.poor = poorAll
		next = n.scan(h, s)
	}
	// Every other hop at least adds to a counter, which bounds a round.
	if !n.visit(visits) && next != stuck && visitsTo(visits, &n.Neighbours[next]) == bpf.MaxVisits && !n.nextRound(visits) {
		return searchedOut
	}
	return next
}
