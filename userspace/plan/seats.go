package plan

import (
	"maps"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// seat puts the neighbours in banks, the better linked first. A new class starts a new bank. So do
// neighbours of one degree that would not all fit, since they are likely one tier of a fabric.
func (t *Table) seat() {
	byDegree := map[int][]*Neighbour{}
	for port, n := range t.Neighbours {
		degree := len(t.plan.core.Neighbours(n.Node)) // a leaf is no shortcut
		byDegree[degree] = append(byDegree[degree], &t.Neighbours[port])
	}
	taken := 0 // or left empty
	class := 0
	for _, degree := range slices.Backward(slices.Sorted(maps.Keys(byDegree))) {
		tier := byDegree[degree]
		free := (bpf.BankSeats - taken%bpf.BankSeats) % bpf.BankSeats
		if len(tier) > free || t.plan.classOf(degree) != class {
			taken += free
		}
		class = t.plan.classOf(degree)
		for _, n := range tier {
			n.Bank = taken / bpf.BankSeats
			n.Seat = taken % bpf.BankSeats
			taken++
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
