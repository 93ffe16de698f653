package bpf

import (
	"encoding/binary"
	"math/bits"
)

// An Image is one node's table, laid out as table.h declares it.
type Image struct {
	Trees      int // that normal forwarding uses
	Labels     int
	Modes      uint32
	Steps      int // that a search of the most crowded bucket takes
	BucketBits int
	Self       Self
	Buckets    []uint32
	Ends       []uint32
	Groups     []Group  // without their stand-ins
	Keys       []uint32 // of those
	Banks      []Bank
	Wide       bool // a bank has more than NarrowSeats
	Bearings   []Bearing
	Neighbours []Neighbour
	Profiles   []Profile
	Spans      []Span
	Bypasses   []Bypass
	Parallel   []int // how many links lead to each neighbour

	// These stay empty: the profiles have taken their place.
	Coordinates []Coordinate
	Intervals   []Interval
	Extras      []uint16
}

// A Shape is what is fixed when the programs are loaded. They can hold any image
// of their shape.
type Shape struct {
	Trees, Labels, BucketBits int
	Steps                     int // is always 0: any programs can search any bucket
	Modes                     uint32
	// The room in each array, a power of two so that a mask bounds an index.
	Ranges, Banks, Ports, Links, Bypasses int
	Intervals                             int // for spans
	ShareBits                             int
	ProfileSteps                          int
	Wide                                  bool
}

// Shape returns the smallest shape that holds the image.
func (im *Image) Shape() Shape {
	links := 0
	shareBits := 0
	for _, count := range im.Parallel {
		links += count
		if count > 1 {
			shareBits = MaxShareBits
		}
	}
	steps := 0
	for _, profile := range im.Profiles {
		steps = max(steps, bits.Len32(profile.Count-1))
	}
	room := func(n int) int { return 1 << bits.Len(uint(max(n, 8)-1)) }
	return Shape{
		Trees: im.Trees, Labels: im.Labels, BucketBits: im.BucketBits, Modes: im.Modes,
		Ranges: room(len(im.Ends)), Ports: room(len(im.Neighbours)), Links: room(links),
		Intervals: room(len(im.Spans)), Bypasses: room(len(im.Bypasses)),
		Banks: room(len(im.Banks)), Wide: im.Wide, ShareBits: shareBits, ProfileSteps: steps + steps%2,
	}
}

// Bytes is the size of the image's contents.
func (im *Image) Bytes() int {
	index := binary.Size(im.Buckets) + binary.Size(im.Ends) + binary.Size(im.Groups) + binary.Size(im.Banks)
	index += binary.Size(im.Bearings)
	neighbours := binary.Size(im.Neighbours) + binary.Size(im.Profiles) + binary.Size(im.Spans)
	return binary.Size(im.Self) + index + neighbours + binary.Size(im.Bypasses)
}
