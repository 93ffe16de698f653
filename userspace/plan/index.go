package plan

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
)

// A tree gets the fewest buckets, from 256 up, that leave one range in each. Where that would
// take more than 32 KB, and four buckets for each range, it gets that many, and a few are cut.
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
	index := &Index{neighbours: t.Neighbours, bucketBits: minBucketBits}
	for tree := range t.Self.Coordinates {
		ti := treeIndex{ancestors: ancestorsOf(t, tree)}
		ti.cut()
		index.trees = append(index.trees, ti)
	}
	most := max(directBucketBits, rangeBits(index.trees)+spareBucketBits)
	for index.bucketBits < most && index.steps() > 0 {
		index.bucketBits++
	}
	return index
}

// rangeBits is enough to number the ranges of any one of some trees.
func rangeBits(trees []treeIndex) (most int) {
	for _, ti := range trees {
		most = max(most, bits.Len(uint(len(ti.ranges))))
	}
	return most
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
		ti.ancestors[i].parent = open
		open = i
	}
	for ; open != 0; open = ti.ancestors[open].parent {
		extend(ti.ancestors[open].Last, open)
	}
	extend(math.MaxUint32, 0)
}

// steps returns those of a binary search in the most crowded bucket.
func (index *Index) steps() (steps int) {
	shift := 32 - index.bucketBits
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

// buckets returns the first range of each.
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
		start += len(ti.ranges)
	}
	return buckets
}

// byRange lays out what of says of each ancestor in a tree.
func byRange[T any](index *Index, of func(ti *treeIndex) []T) (all []T) {
	for tree := range index.trees {
		ti := &index.trees[tree]
		known := of(ti)
		for _, r := range ti.ranges {
			all = append(all, known[r.ancestor])
		}
	}
	return all
}

func (index *Index) ends() (ends []uint32) {
	for _, ti := range index.trees {
		for _, r := range ti.ranges {
			ends = append(ends, r.last)
		}
	}
	return ends
}
