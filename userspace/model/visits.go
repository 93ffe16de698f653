package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
)

// counterOf is a node's place in the table of visits. Nodes that share one in this
// round have different ones in the next.
func counterOf(visits *bpf.Visits, node *plan.Neighbour) int {
	return (node.Node + int(visits.Round)*(node.Node/bpf.VisitCounters)) % bpf.VisitCounters
}

func visitsTo(visits *bpf.Visits, node *plan.Neighbour) int {
	counter := counterOf(visits, node)
	return int(visits.Counters[counter/4]>>(counter%4*2)) & bpf.MaxVisits
}

// visit counts a visit to this node, and reports whether its counter had room.
func (n *Node) visit(visits *bpf.Visits) bool {
	if visitsTo(visits, &n.Self) == bpf.MaxVisits {
		return false
	}
	counter := counterOf(visits, &n.Self)
	visits.Counters[counter/4] += 1 << (counter % 4 * 2)
	return true
}

// nextRound empties the table, and reports whether the packet had a round left.
func (n *Node) nextRound(visits *bpf.Visits) bool {
	if int(visits.Round)+1 >= n.Rounds {
		return false
	}
	visits.Round++
	clear(visits.Counters[:])
	return true
}
