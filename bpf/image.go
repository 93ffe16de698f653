package bpf

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// An Image is one node's table, laid out as table.h declares it.
type Image struct {
	Trees       int // that normal forwarding uses
	Labels      int
	Modes       uint32
	Steps       int // that a search of the most crowded bucket takes
	BucketBits  int
	Self        Self
	Buckets     []uint32
	Ends        []uint32
	Keys        []uint32
	Bearings    []Bearing
	Neighbours  []Neighbour
	Coordinates []Coordinate
	Intervals   []Interval
	Extras      []uint16 // by interval: how far its node's depth exceeds its hops from the root
	Bypasses    []Bypass
	Parallel    []int // how many links lead to each neighbour
}

// A Shape is what is fixed when the programs are loaded. They can hold any image
// of their shape.
type Shape struct {
	Trees, Labels, BucketBits int
	Steps                     int // is always 0: any programs can search any bucket
	Modes                     uint32
	// The room in each array, a power of two so that a mask bounds an index.
	Ranges, Ports, Links, Intervals, Bypasses int
}

// Shape returns the smallest shape that holds the image.
func (im *Image) Shape() Shape {
	links := 0
	for _, count := range im.Parallel {
		links += count
	}
	room := func(n int) int { return 1 << bits.Len(uint(max(n, 8)-1)) }
	return Shape{
		Trees: im.Trees, Labels: im.Labels, BucketBits: im.BucketBits, Modes: im.Modes,
		Ranges: room(len(im.Ends)), Ports: room(len(im.Neighbours)), Links: room(links),
		Intervals: room(len(im.Intervals)), Bypasses: room(len(im.Bypasses)),
	}
}

// Ancestors joins each interval with its distance from the end of its chain.
func (im *Image) Ancestors() []Ancestor {
	ancestors := make([]Ancestor, len(im.Intervals))
	for _, c := range im.Coordinates {
		depthAt := func(hops uint32) uint32 {
			if im.Extras == nil {
				return hops
			}
			return hops + uint32(im.Extras[c.Chain+hops])
		}
		for hops := range c.Depth + 1 {
			ancestors[c.Chain+hops] = Ancestor{
				Interval: im.Intervals[c.Chain+hops],
				Distance: uint32(KeyDistanceBias) + depthAt(c.Depth) - 2*depthAt(hops),
			}
		}
	}
	return ancestors
}

// Bytes is the size of the image's contents.
func (im *Image) Bytes() int {
	index := binary.Size(im.Buckets) + binary.Size(im.Ends) + binary.Size(im.Keys) + binary.Size(im.Bearings)
	neighbours := binary.Size(im.Neighbours) + binary.Size(im.Coordinates) + len(im.Intervals)*binary.Size(Ancestor{})
	return binary.Size(im.Self) + index + neighbours + binary.Size(im.Bypasses)
}

// Slots shares a bundle's slots among those of its parallel links that are up.
// A slot keeps its own member while that is up, so a failure moves only the
// flows that it must.
func Slots(up []bool) (members [BundleSlots]uint8) {
	var live []uint8
	for member, isUp := range up[:min(len(up), int(NoMember))] {
		if isUp {
			live = append(live, uint8(member))
		}
	}
	orphans := 0
	for slot := range members {
		switch {
		case len(live) == 0:
			members[slot] = NoMember
		case slices.Contains(live, uint8(slot%len(up))):
			members[slot] = uint8(slot % len(up))
		default:
			// From the end, where the members that have no slot yet are.
			members[slot] = live[len(live)-1-orphans%len(live)]
			orphans++
		}
	}
	return members
}

// ShareFlows gives each slot of a Choice one of some gateways. The slot takes the name that hashes
// highest with it (rendezvous hashing), so a gateway that comes or goes moves no other's flows.
func ShareFlows(names []string) (gateways [len(Choice{}.Gateways)]int) {
	if len(names) == 1 {
		return gateways
	}
	var highest [len(gateways)]uint64
	for gateway, name := range names {
		scores := rand.NewChaCha8(sha256.Sum256([]byte(name)))
		for slot := range gateways {
			if score := scores.Uint64(); score >= highest[slot] {
				highest[slot] = score
				gateways[slot] = gateway
			}
		}
	}
	return gateways
}
