package plan

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A label has 15 bits for the way from the root. So routing goes by each link's length: its
// cost as a whole number, on the finest scale at which every tree fits.

// measure gives the links their lengths, and weighs the trees with them.
func (p *Plan) measure() {
	weights := p.weights()
	if len(weights) == 0 {
		return
	}
	_, exponent := math.Frexp(float64(bpf.MaxDepth) / slices.Max(weights))
	for ; ; exponent-- {
		p.weigh(lengthsAt(weights, exponent))
		if p.fitsLabels() || slices.Max(p.lengths) == 1 {
			return
		}
	}
}

// weights returns the costs as routing should see them.
func (p *Plan) weights() (weights []float64) {
	g := p.Graph
	reach := cmp.Or(p.reach(), 1) // a core may have no link
	costs := p.relativeCosts(reach)
	for i, l := range g.Links {
		// No tree path is longer than twice the reach. A link that costs far more
		// is as useless at three times, and leaves the scale to the others.
		weight := min(costs[i], 3*reach)
		for _, n := range []int{l.A, l.B} {
			if g.Nodes[n].Drained && !g.Nodes[n].Leaf {
				weight += reach + reach
			}
		}
		weights = append(weights, weight)
	}
	return weights
}

// relativeCosts returns the links' costs, with each leaf's shifted so that its cheapest link costs what
// the core's does. A path has just one of them, so only their differences count.
func (p *Plan) relativeCosts(reach float64) (costs []float64) {
	g := p.Graph
	inCore := reach
	atLeaf := map[int]float64{}
	for _, l := range g.Links {
		cost := cmp.Or(l.Cost, 1)
		costs = append(costs, cost)
		if leaf, found := leafOf(g, l); found {
			atLeaf[leaf] = min(cost, cmp.Or(atLeaf[leaf], cost))
		} else {
			inCore = min(inCore, cost)
		}
	}
	for i, l := range g.Links {
		if leaf, found := leafOf(g, l); found {
			costs[i] = costs[i] - atLeaf[leaf] + inCore
		}
	}
	return costs
}

// reach is the cost of the dearest way down any of the greedy trees, within the core.
func (p *Plan) reach() (reach float64) {
	costs := make([]float64, len(p.Graph.Nodes))
	for _, tree := range p.Embedding[:p.Trees] {
		for _, n := range tree.Downwards() {
			costs[n] = 0
			if parent := tree[n].Parent; parent != nil && !p.Graph.Nodes[n].Leaf {
				costs[n] = costs[parent.Node] + p.Graph.PathCost([]int{parent.Node, n})
			}
			reach = max(reach, costs[n])
		}
	}
	return reach
}

// lengthsAt scales by a power of two, which keeps whole costs exact, and equal paths equal.
func lengthsAt(weights []float64, exponent int) (lengths []int) {
	common := 0
	for _, weight := range weights {
		length := max(1, int(math.Round(math.Ldexp(weight, exponent))))
		lengths = append(lengths, length)
		common = gcd(common, length)
	}
	for i := range lengths {
		lengths[i] /= common
	}
	return lengths
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

func (p *Plan) weigh(lengths []int) {
	p.lengths = lengths
	least := make(map[topo.Pair]int, len(lengths))
	for i, l := range p.Graph.Links {
		pair := topo.PairOf(l.A, l.B)
		least[pair] = min(lengths[i], cmp.Or(least[pair], lengths[i]))
	}
	p.between = least
	for _, tree := range p.Embedding {
		tree.Weigh(func(a, b int) int { return least[topo.PairOf(a, b)] })
	}
}

// fitsLabels leaves room for a link beside each depth, as the index's keys need.
func (p *Plan) fitsLabels() bool {
	room := bpf.MaxDepth - (slices.Max(p.lengths) - 1)
	for _, tree := range p.Embedding {
		if tree.Length() > room {
			return false
		}
	}
	return true
}

// restoreLengths takes those of a plan file.
func (p *Plan) restoreLengths(lengths []int) error {
	if len(lengths) == 0 {
		return nil
	}
	if len(lengths) != len(p.Graph.Links) || slices.Min(lengths) < 1 || slices.Max(lengths) > bpf.MaxDepth+1 {
		return errors.New("it does not give every link a length")
	}
	p.weigh(lengths)
	if !p.fitsLabels() {
		return errors.New("its links are too long for a label")
	}
	return nil
}

func (p *Plan) lengthOf(link int) int {
	if p.lengths == nil {
		return 1
	}
	return p.lengths[link]
}

// lengthAt is that of the shortest link from a node to the neighbour at a port.
func (p *Plan) lengthAt(node, port int) int {
	if p.lengths == nil {
		return 1
	}
	return p.between[topo.PairOf(node, p.Graph.Neighbours(node)[port])]
}
