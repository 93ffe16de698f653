package embed

import (
	"slices"

	"github.com/spinney-net/spinney/internal/dijkstra"
	"github.com/spinney-net/spinney/userspace/topo"
)

// SearchAlong grows the tree of cheapest paths that uses only the allowed steps.
func SearchAlong(g *topo.Graph, roots []int, allowed func(parent, child int) bool) Tree {
	if !g.Weighted() {
		return breadthFirst(g, roots, allowed)
	}
	var order []int
	search := dijkstra.From(len(g.Nodes), roots...)
	for n := range search.Nodes() {
		order = append(order, n)
		for port, child := range g.Neighbours(n) {
			if !search.Settled(child) && allowed(n, child) {
				search.Offer(n, child, g.Step(n, port))
			}
		}
	}
	return newTree(search.Previous, order)
}

func breadthFirst(g *topo.Graph, roots []int, allowed func(parent, child int) bool) Tree {
	parents := slices.Repeat([]int{unplaced}, len(g.Nodes))
	order := slices.Clone(roots)
	for _, root := range roots {
		parents[root] = NoParent
	}
	for i := 0; i < len(order); i++ {
		for _, child := range g.Neighbours(order[i]) {
			if parents[child] == unplaced && allowed(order[i], child) {
				parents[child] = order[i]
				order = append(order, child)
			}
		}
	}
	return newTree(parents, order)
}

// FromParents numbers the tree in which each node has the given parent, or NoParent.
func FromParents(g *topo.Graph, parents []int) Tree {
	var roots []int
	for n, parent := range parents {
		if parent == NoParent {
			roots = append(roots, n)
		}
	}
	return breadthFirst(g, roots, func(parent, child int) bool { return parents[child] == parent })
}
