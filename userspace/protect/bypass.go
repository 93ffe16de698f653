// Package protect prepares for failures. It finds the backup paths of node failure
// recovery (NFR) and the hubs that greedy routing follows along them, and it makes
// Resilient Routing Layers (RRL).
package protect

import (
	"cmp"
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Bypass leads round a neighbour in the primary tree, to the node after it on
// the tree path to some destinations.
type Bypass struct {
	Destinations wire.Interval // in the primary tree
	Hubs         []bpf.Hub     // a stack: the first to visit is last
}

// A Planner derives bypasses on demand: those between the children of one node
// grow with the square of its degree, which is too many to store.
type Planner struct {
	graph              *topo.Graph
	trees              []embed.Tree
	primary, secondary int
	blocks             *embed.Blocks // of the core, so that no backup path enters a leaf
}

// NewPlanner takes a plan's trees, of which the last two are the coloured trees.
func NewPlanner(g *topo.Graph, trees []embed.Tree) *Planner {
	primary := len(trees) - 2
	return &Planner{g, trees, primary, primary + 1, embed.NewBlocks(g.Core(), trees[primary].Roots())}
}

// Bypasses returns all of one node's bypasses, in order of their destinations.
func (p *Planner) Bypasses(node int) []Bypass { return p.bypasses(node, p.reduce) }

func (p *Planner) bypasses(node int, reduce reducer) (all []Bypass) {
	tree := p.trees[p.primary]
	for _, failed := range p.graph.Neighbours(node) {
		if !tree[node].Joins(&tree[failed]) || !p.protects(node, failed) {
			continue
		}
		search := p.newSearch(node, failed)
		for _, after := range p.graph.Neighbours(failed) {
			if after == node || !tree[failed].Joins(&tree[after]) {
				continue
			}
			if hubs := search.hubsTo(after, reduce); hubs != nil {
				for _, destinations := range beyond(&tree[failed], &tree[after]) {
					all = append(all, Bypass{destinations, hubs})
				}
			}
		}
	}
	slices.SortFunc(all, func(a, b Bypass) int { return cmp.Compare(a.Destinations.First, b.Destinations.First) })
	return all
}

// Hubs returns the hubs of the one bypass of node that serves a position in the
// primary tree, or nil if there is none.
func (p *Planner) Hubs(node int, position uint32) []bpf.Hub {
	failed := p.towards(node, position)
	if failed == nil || !p.protects(node, failed.Node) {
		return nil
	}
	after := p.towards(failed.Node, position)
	if after == nil {
		return nil
	}
	return p.newSearch(node, failed.Node).hubsTo(after.Node, p.reduce)
}

// protects reports whether a node has bypasses round a neighbour. Nothing lies behind a leaf,
// and a leaf itself just takes another link.
func (p *Planner) protects(node, neighbour int) bool {
	return !p.graph.Nodes[node].Leaf && !p.graph.Nodes[neighbour].Leaf
}

// towards returns the next node on the primary tree's path to a position.
func (p *Planner) towards(node int, position uint32) *embed.Coordinate {
	tree := p.trees[p.primary]
	if !tree[node].Holds(position) {
		return tree[node].Parent
	}
	for _, n := range p.graph.Neighbours(node) {
		if tree[n].Parent == &tree[node] && tree[n].Holds(position) {
			return &tree[n]
		}
	}
	return nil
}

// beyond returns the positions to which the tree path from failed leads through after.
func beyond(failed, after *embed.Coordinate) []wire.Interval {
	if after.Parent == failed {
		return []wire.Interval{after.Interval}
	}
	outside := []wire.Interval{{First: 0, Last: failed.First - 1}}
	if failed.Last < math.MaxUint32 {
		outside = append(outside, wire.Interval{First: failed.Last + 1, Last: math.MaxUint32})
	}
	return outside
}
