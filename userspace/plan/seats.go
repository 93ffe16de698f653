package plan

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// seat puts the neighbours in banks, the better linked first. Each class starts a new bank.
func (t *Table) seat() {
	degree := func(n *Neighbour) int { return len(t.plan.Graph.Neighbours(n.Node)) }
	var order []*Neighbour
	for port := range t.Neighbours {
		order = append(order, &t.Neighbours[port])
	}
	slices.SortStableFunc(order, func(a, b *Neighbour) int { return cmp.Compare(degree(b), degree(a)) })
	for i := 1; i < len(order); i++ {
		last := order[i-1]
		if last.Seat+1 == bpf.BankSeats || t.plan.classOf(degree(last)) != t.plan.classOf(degree(order[i])) {
			order[i].Bank = last.Bank + 1
		} else {
			order[i].Bank = last.Bank
			order[i].Seat = last.Seat + 1
		}
	}
}

// classOf tells apart nodes of which one has far more shortcuts to offer. Lookahead sees most of those
// for itself. Its classes are coarse, so that a spine with one link more does not draw all traffic.
func (p *Plan) classOf(neighbours int) int {
	bounds := []int{8, 64, 512}
	if p.looksAhead {
		bounds = []int{512}
	}
	class, _ := slices.BinarySearch(bounds, neighbours+1)
	return class
}
