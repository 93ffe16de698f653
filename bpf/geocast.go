package bpf

import (
	"slices"
	"structs"
)

// A GeocastImage is what geocast.h needs of a router's routes.
type GeocastImage struct {
	Sources   []Source
	Coverages []Coverage
}

// A Coverage is a router's area, with every level filled in, and the port of the next hop to it.
type Coverage = xdpCoverage

type xdpCoverage struct {
	_    structs.HostLayout
	Area [2]uint64
	Port uint64
}

const allQuadrants = 0xf

func (c Coverage) nibble(at int) uint64 { return c.Area[at/16] >> (at % 16 * 4) & allQuadrants }

// Fill lays the image out in a bank.
func (im GeocastImage) Fill(bank *GeocastBank) {
	coverages := im.Coverages[:min(len(im.Coverages), MaxRouters)]
	bank.Sources = uint32(copy(bank.Source[:], im.Sources))
	bank.Levels = 0
	for nibble := range len(bank.Level) {
		if slices.ContainsFunc(coverages, func(c Coverage) bool { return c.nibble(nibble) != allQuadrants }) {
			bank.Level[bank.Levels] = levelOf(coverages, nibble)
			bank.Levels++
		}
	}
	var ways [len(bank.Way)]Way
	for i, c := range coverages {
		ways[c.Port%uint64(len(ways))].Coverages[i/64] |= 1 << (i % 64)
	}
	bank.Ways = 0
	for port, way := range ways {
		if way != (Way{}) {
			way.Port = uint64(port)
			bank.Way[bank.Ways] = way
			bank.Ways++
		}
	}
}

func levelOf(coverages []Coverage, nibble int) Level {
	level := Level{Nibble: uint64(nibble)}
	for quadrants := range level.Overlapping {
		for i, c := range coverages {
			// A level that is 0 has all four.
			if quadrants == 0 || c.nibble(nibble)&uint64(quadrants) != 0 {
				level.Overlapping[quadrants][i/64] |= 1 << (i % 64)
			}
		}
	}
	return level
}
