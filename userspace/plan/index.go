package plan

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
)

// A tree gets from 256 buckets up to four for each of its ranges: more would
// shorten the search no further than they would cost in cache. The exception is up
// to 32 KB of them, if that leaves nothing to search, which saves a third of a packet's cost.
const (
	minBucketBits    = 8
	spareBucketBits  = 2
	directBucketBits = 13
)

// An Index gives the best neighbour for a destination without a look at each.
// The ends of the neighbours' intervals cut a tree's positions into ranges, and
// all of one range leave the neighbours' chains at the same ancestor. So they
// share a best neighbour, and its distance less their own depth.
type Index struct {
	neighbours []Neighbour
	trees      []treeIndex
	bucketBits int
	steps      int // of the binary search inside a bucket
}

type treeIndex struct {
	ancestors []ancestor // of the neighbours and the node, themselves included, in preorder
	ranges    []positionRange
}

type ancestor struct {
	*embed.Coordinate
	parent int // in ancestors
	port   int // if it is a neighbour; or isSelf or isNeither
}

const (
	isSelf    = -1
	isNeither = -2
)

type positionRange struct {
	last     uint32
	ancestor int // the deepest whose interval holds the range
}

func newIndex(t *Table) *Index {
	index, most := &Index{neighbours: t.Neighbours, steps: math.MaxInt}, 0
	for tree := range t.Trees {
		ti := treeIndex{ancestors: ancestorsOf(t, tree)}
		ti.cut()
		index.trees, most = append(index.trees, ti), max(most, len(ti.ranges))
	}
	usual := max(minBucketBits, bits.Len(uint(most))+spareBucketBits)
	for bucketBits := minBucketBits; index.steps > 0 && bucketBits <= max(usual, directBucketBits); bucketBits++ {
		if steps := index.stepsWith(bucketBits); steps < index.steps && (bucketBits <= usual || steps == 0) {
			index.bucketBits, index.steps = bucketBits, steps
		}
	}
	return index
}

func ancestorsOf(t *Table, tree int) (all []ancestor) {
	ports := map[*embed.Coordinate]int{}
	add := func(c *embed.Coordinate, port int) {
		ports[c] = port
		for c = c.Parent; c != nil; c = c.Parent {
			if _, seen := ports[c]; seen {
				return
			}
			ports[c] = isNeither
		}
	}
	add(t.Self.Coordinates[tree], isSelf)
	for port, n := range t.Neighbours {
		add(n.Coordinates[tree], port)
	}
	for c, port := range ports {
		all = append(all, ancestor{Coordinate: c, port: port})
	}
	slices.SortFunc(all, func(a, b ancestor) int { return cmp.Compare(a.First, b.First) })
	return all
}

// cut sweeps the nested intervals, to find the ranges and each ancestor's parent.
func (ti *treeIndex) cut() {
	extend := func(last uint32, inside int) {
		if n := len(ti.ranges); n == 0 || ti.ranges[n-1].last < last {
			ti.ranges = append(ti.ranges, positionRange{last, inside})
		}
	}
	open := 0
	for i := 1; i < len(ti.ancestors); i++ {
		first := ti.ancestors[i].First
		for ; !ti.ancestors[open].Holds(first); open = ti.ancestors[open].parent {
			extend(ti.ancestors[open].Last, open)
		}
		extend(first-1, open)
		ti.ancestors[i].parent, open = open, i
	}
	for ; open != 0; open = ti.ancestors[open].parent {
		extend(ti.ancestors[open].Last, open)
	}
	extend(math.MaxUint32, 0)
}

// stepsWith returns the steps that the most crowded bucket would need.
func (index *Index) stepsWith(bucketBits int) (steps int) {
	shift := 32 - bucketBits
	for _, ti := range index.trees {
		cuts := 0 // inside the bucket in hand
		for i, r := range ti.ranges {
			if i > 0 && r.last>>shift != ti.ranges[i-1].last>>shift {
				cuts = 0
			}
			if r.last>>shift == (r.last+1)>>shift {
				cuts++
			}
			steps = max(steps, bits.Len(uint(cuts)))
		}
	}
	return steps
}

// padding follows each tree's ranges, since a search may look past the last.
func (index *Index) padding() int { return 1<<index.steps - 1 }

func (index *Index) buckets() (buckets []uint32) {
	start := 0
	for _, ti := range index.trees {
		r := 0
		for bucket := range uint32(1) << index.bucketBits {
			for ti.ranges[r].last < bucket<<(32-index.bucketBits) {
				r++
			}
			buckets = append(buckets, uint32(start+r))
		}
		start += len(ti.ranges) + index.padding()
	}
	return buckets
}

func (index *Index) ends() (ends []uint32) {
	for _, ti := range index.trees {
		for _, r := range ti.ranges {
			ends = append(ends, r.last)
		}
		ends = append(ends, slices.Repeat([]uint32{math.MaxUint32}, index.padding())...)
	}
	return ends
}

// Keys returns the least key of every range and lane, given which neighbours are
// live. Nothing else in the index depends on that.
func (index *Index) Keys(live func(port int) bool) (keys []uint32) {
	for _, ti := range index.trees {
		least := ti.leastKeys(index.neighbours, live)
		for _, r := range ti.ranges {
			for _, key := range least[r.ancestor] {
				keys = append(keys, uint32(key+bpf.KeyDistanceBias<<bpf.KeyDistanceShift))
			}
		}
		keys = append(keys, make([]uint32, index.padding()*bpf.Lanes)...)
	}
	return keys
}

// leastKeys finds for each ancestor a the least of depth(n) - 2 depth(b), over b
// at or above a and candidates n under b. Where b is not the deepest ancestor
// that n shares with the destination, the value is too high, and so harmless.
// With its link's extra length, a neighbour that beats the node itself is nearer too.
func (ti *treeIndex) leastKeys(neighbours []Neighbour, live func(port int) bool) [][bpf.Lanes]int {
	const none = math.MaxInt / 2
	least := make([][bpf.Lanes]int, len(ti.ancestors))
	for i, a := range ti.ancestors {
		for lane := range bpf.Lanes {
			switch {
			case a.port == isSelf:
				least[i][lane] = a.Length() << bpf.KeyDistanceShift
			case a.port != isNeither && live(a.port):
				n := &neighbours[a.port]
				least[i][lane] = (a.Length()+n.Extra)<<bpf.KeyDistanceShift | bpf.KeyNeighbour | bpf.Scramble(n.Rank, lane)
			default:
				least[i][lane] = none
			}
		}
	}
	for i, a := range slices.Backward(ti.ancestors) {
		for lane := range bpf.Lanes {
			least[a.parent][lane] = min(least[a.parent][lane], least[i][lane])
		}
	}
	for i, a := range ti.ancestors {
		for lane := range bpf.Lanes {
			least[i][lane] = min(least[i][lane]-2*a.Length()<<bpf.KeyDistanceShift, least[a.parent][lane])
		}
	}
	return least
}
