// Package embed gives nodes coordinates in spanning trees, on which greedy
// routing always succeeds.
package embed

import (
	"slices"
	"strconv"
	"strings"

	"github.com/spinney-net/spinney/userspace/wire"
)

// A Coordinate is a node's place in one tree. With its ancestors it is both the
// papers' tuple of child numbers and a chain of nested intervals.
type Coordinate struct {
	wire.Interval // of the node's subtree; the node's own position is the first
	Node          int
	Depth         int
	Child         int         // its number among its parent's children, from 1
	Parent        *Coordinate // nil at a root

	// skip is an ancestor, at the distances of a skew-binary list (Myers 1983),
	// so that a search up the tree takes logarithmic time.
	skip *Coordinate
	// extra is how much longer than one each the links from the root are, together.
	extra int
}

// Length is that of the way down from the root. It is the depth, unless links have lengths.
func (c *Coordinate) Length() int { return c.Depth + c.extra }

// Label returns the coordinate as it travels in a header.
func (c *Coordinate) Label() wire.Label {
	return wire.Label{Position: c.First, Depth: uint16(c.Length())}
}

// Tuple returns the child numbers on the way down from the root.
func (c *Coordinate) Tuple() []int {
	tuple := make([]int, 0, c.Depth)
	for ; c.Parent != nil; c = c.Parent {
		tuple = append(tuple, c.Child)
	}
	slices.Reverse(tuple)
	return tuple
}

// String gives the tuple as "1.3.2", and a root's as "0".
func (c *Coordinate) String() string {
	if c.Parent == nil {
		return "0"
	}
	parts := make([]string, c.Depth)
	for i, child := range c.Tuple() {
		parts[i] = strconv.Itoa(child)
	}
	return strings.Join(parts, ".")
}

// Distance is the length of the tree path between c and the node with this label.
func (c *Coordinate) Distance(to wire.Label) int {
	common := c
	if !c.Holds(to.Position) {
		common = c.branchFrom(to.Position).Parent
	}
	return c.Length() + int(to.Depth) - 2*common.Length()
}

// branchFrom returns the highest of c and its ancestors whose subtree does not
// hold the position. The subtree of c itself must not hold it.
func (c *Coordinate) branchFrom(position uint32) *Coordinate {
	for !c.Parent.Holds(position) {
		if c.skip.Holds(position) {
			c = c.Parent
		} else {
			c = c.skip
		}
	}
	return c
}

// Root returns the root above c, whose position is 0.
func (c *Coordinate) Root() *Coordinate {
	if c.Parent == nil {
		return c
	}
	return c.branchFrom(0).Parent
}

// Joins reports whether the link between the two nodes is in their tree.
func (c *Coordinate) Joins(other *Coordinate) bool { return c.Parent == other || other.Parent == c }

// adopt hangs c under parent, whose own chain must be complete.
func (c *Coordinate) adopt(parent *Coordinate) {
	c.Parent = parent
	c.Depth = parent.Depth + 1
	c.skip = parent
	if up := parent.skip; parent.Depth-up.Depth == up.Depth-up.skip.Depth {
		c.skip = up.skip
	}
}
