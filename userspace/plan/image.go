package plan

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// Image lays the table out for the kernel, with an index that takes every
// neighbour to be up. The index can then give the keys for any other state.
func (t *Table) Image() (*bpf.Image, *Index) {
	index := newIndex(t)
	im := &bpf.Image{
		Trees: t.Trees, Labels: len(t.Self.Coordinates), Steps: index.steps(), BucketBits: index.bucketBits,
		Buckets: index.buckets(), Ends: index.ends(), Keys: index.Keys(func(int) bool { return true }),
		Bearings: index.bearings(),
	}
	for mode := range bpf.ModeCount {
		if t.Has(mode) {
			im.Modes |= 1 << mode
		}
	}
	for _, n := range t.Neighbours {
		t.addNeighbour(im, n)
		im.Parallel = append(im.Parallel, len(n.Links))
	}
	t.addNeighbour(im, t.Self)
	if t.Has(bpf.ModeNFR) {
		t.addBypasses(im)
	}
	// The programs compare these with a frame's bytes as they are. Only
	// little-endian objects are built.
	header, _ := binary.Append(nil, binary.BigEndian, bpf.Header{
		Version: bpf.Version,
		Epoch:   t.Epoch,
		Labels:  uint8(im.Labels),
	})
	im.Self = bpf.Self{
		Signature: binary.LittleEndian.Uint64(header), Position: bits.ReverseBytes32(t.Self.Coordinates[0].First),
		HopLimit: bits.ReverseBytes16(t.HopLimit), Rounds: uint16(t.Rounds), Salt: t.Salt, Node: t.ID,
		Neighbours: uint32(len(t.Neighbours)), Bypasses: uint32(len(im.Bypasses)),
	}
	return im, index
}

func (t *Table) addNeighbour(im *bpf.Image, n Neighbour) {
	entry := bpf.Neighbour{
		Number:   uint16(n.Node),
		Rank:     uint16(n.Rank),
		Layer:    uint8(n.Layer),
		OwnLayer: uint8(n.OwnLayer),
		Deflect:  uint16(n.Deflect),
		Extra:    uint16(n.Extra),
	}
	for tree, c := range n.Coordinates {
		if c.Joins(t.Self.Coordinates[tree]) {
			entry.TreeLinks |= 1 << tree
		}
		chain := len(im.Intervals)
		im.Coordinates = append(im.Coordinates, bpf.Coordinate{Chain: uint32(chain), Depth: uint32(c.Depth)})
		for ; c != nil; c = c.Parent {
			im.Intervals = append(im.Intervals, bpf.Interval{First: c.First, Last: c.Last})
			im.Extras = append(im.Extras, uint16(c.Length()-c.Depth))
		}
		slices.Reverse(im.Intervals[chain:])
		slices.Reverse(im.Extras[chain:])
	}
	im.Neighbours = append(im.Neighbours, entry)
}

func (t *Table) addBypasses(im *bpf.Image) {
	for _, b := range t.plan.planner().Bypasses(t.Self.Node) {
		bypass := bpf.Bypass{
			Destinations: bpf.Interval{First: b.Destinations.First, Last: b.Destinations.Last},
			Size:         uint64(binary.Size(b.Hubs)),
		}
		_, _ = binary.Encode(bypass.Hubs[:], binary.BigEndian, b.Hubs) // the planner keeps to MaxHubs
		im.Bypasses = append(im.Bypasses, bypass)
	}
}
