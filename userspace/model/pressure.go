package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).

// counterOf is a node's place in the visit table. Nodes that share one in this
// round have different ones in the next.
func counterOf(h *wire.Header, node *plan.Neighbour) int {
	return (node.Node + int(h.Visits.Round)*(node.Node/bpf.VisitCounters)) % bpf.VisitCounters
}

func visitsTo(h *wire.Header, node *plan.Neighbour) int {
	counter := counterOf(h, node)
	return int(h.Visits.Counters[counter/4]>>(counter%4*2)) & bpf.MaxVisits
}

// visit counts a visit to this node, and reports whether its counter had room.
func (n *Node) visit(h *wire.Header) bool {
	if visitsTo(h, &n.Self) == bpf.MaxVisits {
		return false
	}
	counter := counterOf(h, &n.Self)
	h.Visits.Counters[counter/4] += 1 << (counter % 4 * 2)
	return true
}

// nextRound empties the visit table, and reports whether the packet had a round left.
func (n *Node) nextRound(h *wire.Header) bool {
	if int(h.Visits.Round)+1 >= n.Rounds {
		return false
	}
	h.Visits.Round++
	clear(h.Visits.Counters[:])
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
		h.Mode = bpf.ModePressure
		h.Visits.Valley = here
	}
	s.pressure = true
	next := n.scan(h, s)
	// Every other hop at least adds to a counter, which bounds a round.
	if !n.visit(h) && next != stuck && visitsTo(h, &n.Neighbours[next]) == bpf.MaxVisits && !n.nextRound(h) {
		return searchedOut
	}
	return next
}
