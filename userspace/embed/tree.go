package embed

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// NoParent stands for the parent of a root.
const NoParent = -1

// everywhere is a root's interval: each component has all positions to itself.
var everywhere = wire.Interval{First: 0, Last: math.MaxUint32}

// A Tree holds the coordinate of every node, by number. It has a root in each
// component of the graph.
type Tree []Coordinate

// Depth is that of the deepest node.
func (t Tree) Depth() (depth int) {
	for n := range t {
		depth = max(depth, t[n].Depth)
	}
	return depth
}

// Length is that of the longest way down from a root.
func (t Tree) Length() (length int) {
	for n := range t {
		length = max(length, t[n].Length())
	}
	return length
}

// Downwards lists the nodes, each after its parent.
func (t Tree) Downwards() []int { return preorder(t) }

// Weigh gives the tree's links lengths, of one at least.
func (t Tree) Weigh(length func(a, b int) int) {
	for _, n := range preorder(t) {
		if c := &t[n]; c.Parent != nil {
			c.extra = c.Parent.extra + length(n, c.Parent.Node) - 1
		}
	}
}

// Roots lists the roots.
func (t Tree) Roots() (roots []int) {
	for n := range t {
		if t[n].Parent == nil {
			roots = append(roots, n)
		}
	}
	return roots
}

// Columns is a tree in the form that a plan file stores: a value for each node.
type Columns struct {
	Parent []int    `json:"parent"`
	Child  []int    `json:"child"`
	First  []uint32 `json:"first"`
	Last   []uint32 `json:"last"`
}

// Columns takes the tree apart.
func (t Tree) Columns() (cols Columns) {
	for _, c := range t {
		parent := NoParent
		if c.Parent != nil {
			parent = c.Parent.Node
		}
		cols.Parent = append(cols.Parent, parent)
		cols.Child = append(cols.Child, c.Child)
		cols.First = append(cols.First, c.First)
		cols.Last = append(cols.Last, c.Last)
	}
	return cols
}

// Tree puts a tree together again, and checks that it is an embedding of g.
func (cols Columns) Tree(g *topo.Graph) (Tree, error) {
	count := len(g.Nodes)
	if len(cols.Parent) != count || len(cols.Child) != count || len(cols.First) != count || len(cols.Last) != count {
		return nil, errors.New("it does not list every node once")
	}
	t := make(Tree, count)
	for n := range t {
		t[n] = Coordinate{
			Interval: wire.Interval{First: cols.First[n], Last: cols.Last[n]},
			Node:     n,
			Child:    cols.Child[n],
		}
	}
	taken := slices.Clone(cols.First) // the last position in use under each node so far
	for _, n := range preorder(t) {
		c := &t[n]
		parent := cols.Parent[n]
		if parent == NoParent && c.Interval == everywhere {
			c.skip = c
			continue
		}
		if _, linked := g.Port(n, parent); !linked ||
			c.First <= taken[parent] || c.Last < c.First || c.Last > t[parent].Last {
			return nil, fmt.Errorf("the coordinate of %q does not lie under a neighbour's", g.Nodes[n].Name)
		}
		taken[parent] = c.Last
		c.adopt(&t[parent])
	}
	if _, components := g.Components(); len(t.Roots()) != components {
		return nil, errors.New("it has two roots in one component")
	}
	return t, nil
}
