package embed

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// Coloured returns two trees with the roots of shallow, a breadth-first tree of g.
// A node's two paths to the root share only what every path must: bridges and
// cut nodes. The secondary tree enters each block by a single link of the
// block's root, so the rest of the block hangs together without that root.
//
// Each block gets an st-ordering, with its root as s. A node's primary parent
// is lower in the order and its secondary parent higher, so the paths part for good.
func Coloured(g *topo.Graph, shallow Tree) (primary, secondary Tree) {
	roots := shallow.Roots()
	o := orderBlocks(g, shallow, NewBlocks(g, roots))
	primary = searchAlong(g, roots, func(parent, child int) bool {
		if block := o.Of[child]; o.Root[block] == parent {
			return child != o.t[block] || o.isBridge[block]
		}
		return o.Of[parent] == o.Of[child] && o.list.before(parent, child)
	})
	secondary = searchAlong(g, roots, func(parent, child int) bool {
		if block := o.Of[child]; o.Root[block] == parent {
			return child == o.t[block]
		}
		return o.Of[parent] == o.Of[child] && o.list.before(child, parent)
	})
	return primary, secondary
}

// searchAlong grows the shallowest tree that uses only the allowed steps.
func searchAlong(g *topo.Graph, roots []int, allowed func(parent, child int) bool) Tree {
	parents, order := slices.Repeat([]int{unplaced}, len(g.Nodes)), slices.Clone(roots)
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

// Blocks are a graph's biconnected components, each hanging from its own root:
// its node nearest the root of the trees.
type Blocks struct {
	Of   []int // by node: the one block that holds it other than as root, or -1
	Root []int // by block

	isBridge []bool
}

// NewBlocks finds the blocks of g, given a root in each component.
func NewBlocks(g *topo.Graph, roots []int) *Blocks {
	b := &Blocks{Of: slices.Repeat([]int{-1}, len(g.Nodes))}
	for block, nodes := range g.Blocks(roots) {
		b.Root, b.isBridge = append(b.Root, nodes[0]), append(b.isBridge, len(nodes) == 2)
		for _, n := range nodes[1:] {
			b.Of[n] = block
		}
	}
	return b
}

// Holds reports whether n is a node of the block.
func (b *Blocks) Holds(block, n int) bool { return b.Of[n] == block || b.Root[block] == n }
