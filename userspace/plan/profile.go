package plan

import (
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/wire"
)

// noWay is a leaf's distance to any position but its own. It is more than two nodes can be apart, and
// so the index and the scan pass the leaf over.
const noWay = int32(4 * bpf.MaxDepth)

// A profile gives a node's distance to every position of one tree, less that position's depth.
// It lists the spans over which that stays the same, in order, from position 0.
type profile []span

type span struct {
	first    uint32
	distance int32
}

func (p profile) at(position uint32) int {
	for len(p) > 1 {
		if half := len(p) / 2; p[half].first <= position {
			p = p[half:]
		} else {
			p = p[:half]
		}
	}
	return int(p[0].distance)
}

// extend adds a span that starts no earlier than the last.
func (p profile) extend(first uint32, distance int32) profile {
	if len(p) > 0 && p[len(p)-1].first == first {
		p = p[:len(p)-1]
	}
	if len(p) > 0 && p[len(p)-1].distance == distance {
		return p
	}
	return append(p, span{first, distance})
}

// plainDistance is that of a node with no lookahead.
func (p *Plan) plainDistance(node, tree int, to wire.Label) int {
	c := &p.Embedding[tree][node]
	if p.Graph.Nodes[node].Leaf && !c.Holds(to.Position) {
		return int(noWay) + int(to.Depth)
	}
	return c.Distance(to)
}

// plainProfile gives plainDistance, plus a length, for every position at once.
func (p *Plan) plainProfile(node, tree, plus int) profile {
	c := &p.Embedding[tree][node]
	if !p.Graph.Nodes[node].Leaf {
		return treeProfile(c, plus)
	}
	spans := profile{{0, noWay}}.extend(c.First, int32(plus-c.Length()))
	if c.Last < math.MaxUint32 {
		spans = spans.extend(c.Last+1, noWay)
	}
	return spans
}

// treeProfile measures along the tree from c, plus a length. A position's path leaves the
// chain from the root to c at the deepest node whose interval holds it.
func treeProfile(c *embed.Coordinate, plus int) profile {
	chain := make([]*embed.Coordinate, 0, 16) // on the stack
	for ancestor := c; ancestor != nil; ancestor = ancestor.Parent {
		chain = append(chain, ancestor)
	}
	leavingAt := func(ancestor *embed.Coordinate) int32 { return int32(plus + c.Length() - 2*ancestor.Length()) }
	p := make(profile, 0, 2*len(chain))
	for _, ancestor := range slices.Backward(chain) {
		p = p.extend(ancestor.First, leavingAt(ancestor))
	}
	for _, ancestor := range chain[:len(chain)-1] {
		if ancestor.Last < math.MaxUint32 {
			p = p.extend(ancestor.Last+1, leavingAt(ancestor.Parent))
		}
	}
	return p
}

// lowest is the least of some profiles at every position.
func lowest(profiles []profile) profile {
	if len(profiles) == 1 {
		return profiles[0]
	}
	a := lowest(profiles[:len(profiles)/2])
	b := lowest(profiles[len(profiles)/2:])
	least := make(profile, 0, len(a)+len(b))
	for {
		least = least.extend(max(a[0].first, b[0].first), min(a[0].distance, b[0].distance))
		switch {
		case len(a) == 1 && len(b) == 1:
			return least
		case len(b) == 1 || len(a) > 1 && a[1].first <= b[1].first:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
}
