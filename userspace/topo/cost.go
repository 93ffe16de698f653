package topo

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/spinney-net/spinney/internal/dijkstra"
)

// The range of a link's cost.
const (
	minCost = 1e-15
	maxCost = 1e15
)

// weigh checks the costs, and notes the least between each two neighbours.
func (g *Graph) weigh() error {
	total := 0.0
	for _, l := range g.Links {
		if l.Cost != 0 && !isCost(l.Cost) {
			return fmt.Errorf("the link between %q and %q costs %g; %s",
				g.Nodes[l.A].Name, g.Nodes[l.B].Name, l.Cost, costRule)
		}
		total += cmp.Or(l.Cost, 1)
	}
	if slices.ContainsFunc(g.Nodes, func(n Node) bool { return n.Drained }) {
		g.detour = total
	}
	if !slices.ContainsFunc(g.Links, func(l Link) bool { return l.Cost != 0 }) {
		return nil
	}
	g.costs = make([][]float64, len(g.Nodes))
	for n, list := range g.neighbours {
		g.costs[n] = slices.Repeat([]float64{maxCost}, len(list))
	}
	for _, l := range g.Links {
		for _, n := range []int{l.A, l.B} {
			port, _ := g.Port(n, l.A+l.B-n)
			g.costs[n][port] = min(g.costs[n][port], cmp.Or(l.Cost, 1))
		}
	}
	return nil
}

const costRule = "a cost is a number above 0, from 1e-15 to 1e15"

func isCost(cost float64) bool { return cost >= minCost && cost <= maxCost }

// HasCosts reports whether any link has a cost.
func (g *Graph) HasCosts() bool { return g.costs != nil }

// Weighted reports whether a path with more hops can be the better: links have costs, or
// a node is drained.
func (g *Graph) Weighted() bool { return g.costs != nil || g.detour != 0 }

// Cost is that of the cheapest link at a port of a node.
func (g *Graph) Cost(n, port int) float64 {
	if g.costs == nil {
		return 1
	}
	return g.costs[n][port]
}

// Step is what a search pays to leave a node by a port. To pass through a drained node
// costs more than any path round it.
func (g *Graph) Step(n, port int) float64 {
	if g.Nodes[n].Drained {
		return g.Cost(n, port) + g.detour
	}
	return g.Cost(n, port)
}

// PathCost adds up the cheapest links along some nodes, each a neighbour of the last.
func (g *Graph) PathCost(path []int) (cost float64) {
	for i := 1; i < len(path); i++ {
		port, _ := g.Port(path[i-1], path[i])
		cost += g.Cost(path[i-1], port)
	}
	return cost
}

// Cheapest is Distances in steps, with an infinite cost where there is no path.
func (g *Graph) Cheapest(from ...int) (costs []float64, order []int) {
	if !g.Weighted() {
		hops, order := g.Distances(from...)
		costs = slices.Repeat([]float64{math.Inf(1)}, len(hops))
		for _, n := range order {
			costs[n] = float64(hops[n])
		}
		return costs, order
	}
	search := dijkstra.From(len(g.Nodes), from...)
	for n := range search.Nodes() {
		order = append(order, n)
		if g.Nodes[n].Leaf && search.Previous[n] != dijkstra.None {
			continue
		}
		for port, next := range g.neighbours[n] {
			search.Offer(n, next, g.Step(n, port))
		}
	}
	return search.Cost, order
}
