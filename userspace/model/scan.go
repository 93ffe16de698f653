package model

import (
	"math"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// forest stands in place of a tree for the least distance over the greedy trees.
const forest = -1

// A search is what a scan looks for.
type search struct {
	tree      int
	position  uint32 // of the target, unless the tree is forest
	lane      int
	toHub     bool // the links' lengths do not count
	shortcuts bool
	deadToo   bool
	pressure  bool // the fewest visits come before the distance
}

// aim makes a search whose ties are broken by the packet's flow.
func (n *Node) aim(h *wire.Header, tree int, position uint32, shortcuts bool) search {
	return search{tree: tree, position: position, lane: int(n.spread(h) >> 29), shortcuts: shortcuts}
}

// spread gives a flow this node's own random bits: the top three are its lane,
// and the next three its slot in a bundle.
func (n *Node) spread(h *wire.Header) uint32 { return uint32(h.Flow) * n.Salt }

// distance measures from a neighbour to the target. In a single tree the
// target's depth is left out, since it is the same for every neighbour.
func (n *Node) distance(h *wire.Header, s search, from *plan.Neighbour) int {
	if s.tree != forest {
		return from.Coordinates[s.tree].Distance(wire.Label{Position: s.position})
	}
	least := math.MaxInt
	for tree := range n.Trees {
		least = min(least, from.Coordinates[tree].Distance(h.Labels[tree]))
	}
	return least
}

// A key orders the candidates for the next hop.
type key struct{ visits, distance, rank int }

func (k key) less(other key) bool {
	if k.visits != other.visits {
		return k.visits < other.visits
	}
	if k.distance != other.distance {
		return k.distance < other.distance
	}
	return k.rank < other.rank
}

// scan returns the port of the live neighbour with the least key. Unless under
// pressure, that neighbour must be nearer the target than this node.
func (n *Node) scan(h *wire.Header, s search) int {
	next := stuck
	least := key{visits: math.MaxInt}
	here := math.MaxInt
	if !s.pressure {
		here = n.distance(h, s, &n.Self)
	}
	for port := range n.Neighbours {
		neighbour := &n.Neighbours[port]
		if !s.shortcuts && !neighbour.Coordinates[s.tree].Joins(n.Self.Coordinates[s.tree]) {
			continue
		}
		k := key{distance: n.distance(h, s, neighbour), rank: bpf.Scramble(neighbour.Rank, s.lane)}
		if k.distance >= here {
			continue
		}
		if !s.toHub {
			k.distance += neighbour.Extra
		}
		if s.pressure {
			k.visits = visitsTo(h, neighbour)
		}
		if k.less(least) && (s.deadToo || n.Live(port)) {
			next = port
			least = k
		}
	}
	return next
}

// gfr routes on the least distance over the forest.
func (n *Node) gfr(h *wire.Header) int { return n.scan(h, n.aim(h, forest, 0, true)) }

// greedy routes to the destination in one tree.
func (n *Node) greedy(h *wire.Header, tree int, shortcuts bool) int {
	return n.scan(h, n.aim(h, tree, h.Labels[tree].Position, shortcuts))
}

// toRoot routes to the root of one tree, whose position is 0.
func (n *Node) toRoot(h *wire.Header, tree int) int { return n.scan(h, n.aim(h, tree, 0, true)) }
