package model

import (
	"math"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// forest stands in place of a tree for the least distance over the greedy trees.
const forest = -1

// farthest is the most that two nodes can be apart.
const farthest = 2 * bpf.MaxDepth

// An order says what comes before the distance when a scan compares neighbours.
type order int

const (
	orderNearer    order = iota // nothing, but only those that are nearer than this node count
	orderVisits                 // the fewest visits
	orderUnvisited              // nothing, but only those that the trail has not marked count
)

// poor names the links that lose packets, and count as live all the same.
type poor int

const (
	poorNone    poor = iota
	poorBridges      // those that every path to the destination must cross
	poorAll
)

// A search is what a rule is looking for.
type search struct {
	tree     int
	position uint32 // of the target, unless the tree is forest
	toHub    bool   // the links' lengths do not count, and all flows go one way
	order    order
	poor     poor
}

// distance measures from a neighbour to the target. In a single tree the
// target's depth is left out, since it is the same for every neighbour.
func (n *Node) distance(h *wire.Header, s search, from *plan.Neighbour) int {
	if s.tree != forest {
		return from.Distance(s.tree, wire.Label{Position: s.position})
	}
	least := math.MaxInt
	for tree := range n.Trees {
		least = min(least, from.Distance(tree, h.Labels[tree]))
	}
	return least
}

// here is the distance that a neighbour must beat. Nothing comes back to a leaf, so there any will do.
func (n *Node) here(h *wire.Header, s search) int {
	if n.Self.Leaf {
		return math.MaxInt
	}
	return n.distance(h, s, &n.Self)
}

// A key orders the candidates for the next hop.
type key struct{ visits, distance, tie int }

func (k key) less(other key) bool {
	if k.visits != other.visits {
		return k.visits < other.visits
	}
	if k.distance != other.distance {
		return k.distance < other.distance
	}
	return k.tie < other.tie
}

// consider returns a neighbour's key, if it counts at all.
func (n *Node) consider(h *wire.Header, s search, port, here int) (k key, counts bool) {
	neighbour := &n.Neighbours[port]
	mustBeNearer := s.order == orderNearer
	if !n.Live(port) {
		allowed := s.poor == poorAll || s.poor == poorBridges && neighbour.Bridge
		if !allowed || !n.isPoor(port) {
			return k, false
		}
		mustBeNearer = mustBeNearer || s.poor == poorBridges
	}
	if s.order == orderUnvisited && markOf(&h.Trail, neighbour) != 0 {
		return k, false
	}
	k = key{distance: n.distance(h, s, neighbour), tie: neighbour.Rank}
	if k.distance > farthest { // a leaf, and not the target
		return k, false
	}
	if mustBeNearer && k.distance >= here {
		return k, false
	}
	if !s.toHub {
		k.distance += neighbour.Extra
	}
	if s.order == orderVisits {
		k.visits = visitsTo(&h.Visits, neighbour)
	}
	return k, true
}

// scan returns the port of the live neighbour with the least key.
func (n *Node) scan(h *wire.Header, s search) int {
	next := stuck
	least := key{visits: math.MaxInt}
	here := n.here(h, s)
	for port := range n.Neighbours {
		if k, counts := n.consider(h, s, port, here); counts && k.less(least) {
			next = port
			least = k
		}
	}
	return next
}
