// Package lots chooses among equals for a flow, always alike. Stir and Lot are those of bpf/lots.h.
package lots

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

const golden = 0x9e3779b97f4a7c15

// Stir makes fresh bits of old ones. The top ones are the best.
func Stir(bits uint64) uint64 { return (bits ^ bits>>32) * golden }

// Lot is what a candidate draws for a flow.
func Lot(flow, candidate uint32) uint64 { return Stir(uint64(flow^candidate) * golden) }

// Seed is what a node draws with. It comes from the name, so a new plan moves no flow by itself.
func Seed(name string) uint32 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint32(sum[:])
}

// SeedAt is for a candidate that has no name, but only a place in a list.
func SeedAt(place int) uint32 { return uint32(Lot(0, uint32(place)) >> 32) }

// Member returns the one of some parallel links that carries a share of flows, or -1 if none is up.
// Each share has an order of the links, and takes the first that is up. So a failure moves only the
// shares that it hits. The orders are counted through, so the links get as nearly the same number as they can.
func Member(share int, up []bool) int {
	var left []int
	for member := range up {
		left = append(left, member)
	}
	for len(left) > 0 {
		place := share % len(left)
		if up[left[place]] {
			return left[place]
		}
		share = share/len(left) + place
		left = slices.Delete(left, place, place+1)
	}
	return -1
}
