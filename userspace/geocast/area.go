// Package geocast sends one packet to every router that covers an area, after
// Meijerink, Baratchi and Heijenk (Computer Communications 146, 2019). It holds the
// area addresses, the forwarding rules, and the protocol that advertises routes.
package geocast

import (
	"math/bits"
	"net/netip"
	"strings"
)

// Depths of an area, in levels.
const (
	MaxDepth     = 28
	DefaultDepth = 10 // of a node's coverage: about 20 by 40 km at the equator
)

// Prefix holds every area's address. It lies in the half of fc00::/7 that is not assigned.
var Prefix = netip.MustParsePrefix("fc67::/16")

// An Area is a set of quadrants at each level: 8 stands for quadrant 1, and 1 for
// quadrant 4. A level that is 0, as those past the area's depth are, has all four.
type Area [MaxDepth]uint8

const allQuadrants = 0xf

func (a Area) at(level int) uint8 {
	if a[level] == 0 {
		return allQuadrants
	}
	return a[level]
}

// Overlaps reports whether two areas share a quadrant at every level.
func (a Area) Overlaps(b Area) bool {
	for level := range a {
		if a.at(level)&b.at(level) == 0 {
			return false
		}
	}
	return true
}

// Aggregate returns the least area that holds both.
func (a Area) Aggregate(b Area) Area {
	for level := range a {
		a[level] = a.at(level) | b.at(level)
	}
	return a.trimmed()
}

func (a Area) trimmed() Area {
	for level := MaxDepth - 1; level > 0 && a.at(level) == allQuadrants; level-- {
		a[level] = 0
	}
	return a
}

// WorldCells is the number of cells at the greatest depth.
const WorldCells = 1 << (2 * MaxDepth)

// Cells is the area's size, in those cells.
func (a Area) Cells() uint64 {
	cells := uint64(1)
	for level := range a {
		cells *= uint64(bits.OnesCount8(a.at(level)))
	}
	return cells
}

// Addr returns the address to which an application sends.
func (a Area) Addr() netip.Addr {
	b := Prefix.Addr().As16()
	for level, quadrants := range a {
		b[2+level/2] |= quadrants << (4 - level%2*4)
	}
	return netip.AddrFrom16(b)
}

// AreaOf returns the area that an address in the Prefix names.
func AreaOf(addr netip.Addr) (a Area) {
	b := addr.As16()
	for level := range a {
		a[level] = b[2+level/2] >> (4 - level%2*4) & allQuadrants
	}
	return a
}

// String gives the paper's notation, such as "[3,4].4.2".
func (a Area) String() string {
	depth := MaxDepth
	for depth > 1 && a[depth-1] == 0 {
		depth--
	}
	levels := make([]string, depth)
	for level := range levels {
		var quadrants []string
		for i, name := range []string{"1", "2", "3", "4"} {
			if a.at(level)&(8>>i) != 0 {
				quadrants = append(quadrants, name)
			}
		}
		levels[level] = strings.Join(quadrants, ",")
		if len(quadrants) > 1 {
			levels[level] = "[" + levels[level] + "]"
		}
	}
	return strings.Join(levels, ".")
}
