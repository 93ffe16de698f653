package plan

import (
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// Keys returns the least key of every range and lane, given which neighbours are
// live. Nothing else in the index depends on that, but for Nearest.
func (index *Index) Keys(live func(port int) bool) []uint32 {
	var keys []uint32
	for lane := range bpf.Lanes {
		least := index.leastKeys(live, func(n *Neighbour) int {
			return n.Extra<<bpf.KeyDistanceShift | bpf.Scramble(n.Rank, lane)
		})
		if keys == nil {
			keys = make([]uint32, len(least)*bpf.Lanes)
		}
		for r, key := range least {
			keys[r*bpf.Lanes+lane] = key
		}
	}
	return keys
}

// Nearest returns the least key of every range in lane 0, if the links' lengths do not count.
func (index *Index) Nearest(live func(port int) bool) []uint32 {
	return index.leastKeys(live, func(n *Neighbour) int { return n.Rank })
}

// leastKeys takes what a neighbour's key has besides its distance.
func (index *Index) leastKeys(live func(port int) bool, handicap func(*Neighbour) int) []uint32 {
	const none = math.MaxInt / 2
	return byRange(index, func(ti *treeIndex) []uint32 {
		return ti.leastKeys(func(a ancestor) int {
			switch {
			case a.port == isSelf:
				return a.Length() << bpf.KeyDistanceShift
			case a.port != isNeither && live(a.port):
				return a.Length()<<bpf.KeyDistanceShift + bpf.KeyNeighbour + handicap(&index.neighbours[a.port])
			default:
				return none
			}
		})
	})
}

// leastKeys finds for each ancestor a the least of depth(n) - 2 depth(b), over b
// at or above a and candidates n under b. Where b is not the deepest ancestor
// that n shares with the destination, the value is too high, and so harmless.
// With its link's extra length, a neighbour that beats the node itself is nearer too.
func (ti *treeIndex) leastKeys(keyOf func(ancestor) int) []uint32 {
	least := make([]int, len(ti.ancestors))
	for i, a := range ti.ancestors {
		least[i] = keyOf(a)
	}
	for i, a := range slices.Backward(ti.ancestors) {
		least[a.parent] = min(least[a.parent], least[i])
	}
	keys := make([]uint32, len(least))
	for i, a := range ti.ancestors {
		least[i] = min(least[i]-2*a.Length()<<bpf.KeyDistanceShift, least[a.parent])
		keys[i] = uint32(least[i] + bpf.KeyDistanceBias<<bpf.KeyDistanceShift)
	}
	return keys
}

// bearings takes every neighbour to be live.
func (index *Index) bearings() []bpf.Bearing {
	bearings := byRange(index, (*treeIndex).bearings)
	for r, key := range index.Nearest(func(int) bool { return true }) {
		bearings[r].Nearest = key
	}
	return bearings
}

// bearings finds the node's own distance to what lies under each ancestor, and the tree's way there.
func (ti *treeIndex) bearings() []bpf.Bearing {
	self := slices.IndexFunc(ti.ancestors, func(a ancestor) bool { return a.port == isSelf })
	own := ti.ancestors[self]
	bearings := make([]bpf.Bearing, len(ti.ancestors))
	for i, a := range ti.ancestors {
		bearings[i] = bearings[a.parent]
		if a.Holds(own.First) {
			bearings[i].Own = uint16(bpf.KeyDistanceBias + own.Length() - 2*a.Length())
			bearings[i].Along = uint16(ti.ancestors[own.parent].port)
		}
		switch {
		case i == self:
			bearings[i].Along = bpf.NoPort
		case a.parent == self:
			bearings[i].Along = uint16(a.port)
		}
	}
	return bearings
}
