package embed

import "github.com/spinney-net/spinney/userspace/topo"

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
	primary = SearchAlong(g, roots, func(parent, child int) bool {
		if block := o.Of[child]; o.Root[block] == parent {
			return child != o.t[block] || o.isBridge[block]
		}
		return o.Of[parent] == o.Of[child] && o.list.before(parent, child)
	})
	secondary = SearchAlong(g, roots, func(parent, child int) bool {
		if block := o.Of[child]; o.Root[block] == parent {
			return child == o.t[block]
		}
		return o.Of[parent] == o.Of[child] && o.list.before(child, parent)
	})
	return primary, secondary
}
