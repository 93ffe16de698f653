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
	nodes := append(slices.Clone(t.Neighbours), t.Self)
	profiles := make([][]profile, len(nodes))
	for port, n := range nodes {
		for tree := range n.Coordinates {
			profiles[port] = append(profiles[port], n.profile(tree))
		}
	}
	index := newIndex(t, profiles)
	im := &bpf.Image{
		Trees: t.Trees, Labels: len(t.Self.Coordinates), Steps: index.steps(), BucketBits: index.bucketBits,
		Buckets: index.buckets(), Ends: index.ends(), Keys: index.Keys(func(int) bool { return true }),
		Groups: index.groups(), Bearings: index.bearings(),
	}
	// All plans of a scheme have one shape, so that programs can be used again.
	im.Modes = modeBits(t.plan.recipe.has)
	if t.Self.Leaf { // a detour might lead back to it, so it starts none
		im.Modes = 1 << bpf.ModeGreedy
	}
	for port, n := range nodes {
		t.addNeighbour(im, n, profiles[port])
	}
	for port, n := range t.Neighbours {
		im.Parallel = append(im.Parallel, len(n.Links))
		for len(im.Banks) <= n.Bank {
			im.Banks = append(im.Banks, bpf.Bank{})
		}
		im.Banks[n.Bank].Ports[n.Seat] = uint16(port)
		im.Wide = im.Wide || n.Seat >= bpf.NarrowSeats
	}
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
		Modes: uint16(modeBits(t.Has)), SearchHops: uint16(t.SearchHops), CleanFirst: t.CleanFirst,
	}
	return im, index
}

// profile is what the table holds for a node. A leaf takes itself to be farther than every
// neighbour: nothing comes back to it, so any of them will do.
func (n *Neighbour) profile(tree int) profile {
	if n.Leaf && n.isSelf {
		return profile{{0, int32(bpf.MaxDepth)}}
	}
	return n.plan.profile(n.Node, tree)
}

func modeBits(has func(bpf.Mode) bool) (modes uint32) {
	for mode := range bpf.ModeEnd {
		if has(mode) {
			modes |= 1 << mode
		}
	}
	return modes
}

func (t *Table) addNeighbour(im *bpf.Image, n Neighbour, profiles []profile) {
	entry := bpf.Neighbour{
		Number:   uint16(n.Node),
		Rank:     uint16(n.Rank),
		Layer:    uint8(n.Layer),
		OwnLayer: uint8(n.OwnLayer),
		Deflect:  uint16(n.Deflect),
		Extra:    uint16(n.Extra),
		Mark:     uint16(n.Mark),
		MarkBits: uint8(n.MarkBits),
		Back:     uint16(n.Back),
		Bridge:   n.Bridge,
	}
	for tree, c := range n.Coordinates {
		if c.Joins(t.Self.Coordinates[tree]) {
			entry.TreeLinks |= 1 << tree
		}
		im.Profiles = append(im.Profiles, bpf.Profile{
			First:   uint32(len(im.Spans)),
			Count:   uint32(len(profiles[tree])),
			Subtree: bpf.Interval{First: c.First, Last: c.Last},
		})
		for _, s := range profiles[tree] {
			im.Spans = append(im.Spans, bpf.Span{First: s.first, Distance: uint32(int(s.distance) + bpf.KeyDistanceBias)})
		}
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
