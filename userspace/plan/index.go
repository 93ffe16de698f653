package plan

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// A tree gets the fewest buckets, from 256 up, that leave one range in each. Where that would
// take more than 32 KB, and four buckets for each range, it gets that many, up to 256 KB, and a few are cut.
const (
	minBucketBits    = 8
	spareBucketBits  = 2
	directBucketBits = 13
	maxBucketBits    = 16
)

// An Index gives the best neighbours for a destination without a look at each. Wherever
// the profile of a neighbour or of the node itself changes, it cuts a tree's positions into ranges.
// So all of one range share their best neighbours, and the distance from them, less their own depth.
type Index struct {
	table      *Table
	trees      []treeIndex
	bucketBits int
	own        []profile // by tree
}

type treeIndex struct {
	ends    []uint32 // of the ranges
	changes []change // in order
}

// A change says that the distance from a port is another from one range on.
type change struct {
	from     uint32
	port     int32 // that of the node itself comes after the last
	distance int32
}

// newIndex takes the profiles by port, with the node's own last, and then by tree.
func newIndex(t *Table, profiles [][]profile) *Index {
	index := &Index{table: t, own: profiles[len(t.Neighbours)], bucketBits: minBucketBits}
	for tree := range t.Self.Coordinates {
		index.trees = append(index.trees, cut(profiles, tree))
	}
	most := max(directBucketBits, min(rangeBits(index.trees)+spareBucketBits, maxBucketBits))
	for index.bucketBits < most && index.steps() > 0 {
		index.bucketBits++
	}
	return index
}

// rangeBits is enough to number the ranges of any one of some trees.
func rangeBits(trees []treeIndex) (most int) {
	for _, ti := range trees {
		most = max(most, bits.Len(uint(len(ti.ends))))
	}
	return most
}

func cut(profiles [][]profile, tree int) (ti treeIndex) {
	spans := 0
	for port := range profiles {
		spans += len(profiles[port][tree])
	}
	ti.changes = make([]change, 0, spans)
	for port := range profiles {
		for _, s := range profiles[port][tree] {
			ti.changes = append(ti.changes, change{s.first, int32(port), s.distance})
		}
	}
	slices.SortFunc(ti.changes, func(a, b change) int { return cmp.Compare(a.from, b.from) })
	var first uint32
	for i, c := range ti.changes {
		if c.from != first {
			first = c.from
			ti.ends = append(ti.ends, first-1)
		}
		ti.changes[i].from = uint32(len(ti.ends))
	}
	ti.ends = append(ti.ends, math.MaxUint32)
	return ti
}

// sweep visits every range of every tree in turn, with the node's own distance, and a
// tournament among the neighbours' scores.
func (index *Index) sweep(score func(port, distance int) int64, visit func(own int, neighbours tournament)) {
	ports := len(index.table.Neighbours)
	neighbours := newTournament(ports)
	for _, ti := range index.trees {
		own := 0
		changes := ti.changes
		for r := range uint32(len(ti.ends)) {
			for ; len(changes) > 0 && changes[0].from == r; changes = changes[1:] {
				port := int(changes[0].port)
				distance := int(changes[0].distance) + bpf.KeyDistanceBias
				switch {
				case port == ports:
					own = distance
				case changes[0].distance == noWay:
					neighbours.set(port, noScore)
				default:
					neighbours.set(port, score(port, distance))
				}
			}
			visit(own, neighbours)
		}
	}
}

// steps returns those of a binary search in the most crowded bucket.
func (index *Index) steps() (steps int) {
	shift := 32 - index.bucketBits
	for _, ti := range index.trees {
		cuts := 0 // inside the bucket in hand
		for i, end := range ti.ends {
			if i > 0 && end>>shift != ti.ends[i-1]>>shift {
				cuts = 0
			}
			if end>>shift == (end+1)>>shift {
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
			for ti.ends[r] < bucket<<(32-index.bucketBits) {
				r++
			}
			buckets = append(buckets, uint32(start+r))
		}
		start += len(ti.ends)
	}
	return buckets
}

func (index *Index) ends() (ends []uint32) {
	for _, ti := range index.trees {
		ends = append(ends, ti.ends...)
	}
	return ends
}
