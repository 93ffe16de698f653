package bpf

import (
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"structs"
)

// These are layouts that the programs no longer have, for the Go that still names them.

// A Prefix was a key of the kernel's own trie.
type Prefix = xdpPrefix

type xdpPrefix struct {
	_       structs.HostLayout
	Bits    uint32
	Address Address
}

// A GeocastTable was what a GeocastBank is now.
type GeocastTable = xdpGeocastTable

type xdpGeocastTable struct {
	_         structs.HostLayout
	Sources   uint32
	Coverages uint32
	Source    [MaxRouters]Source
	Coverage  [MaxRouters]Coverage
}

// A Coordinate was a chain of Ancestors, and did the work of a Profile.
type Coordinate = xdpCoordinate

type xdpCoordinate struct {
	_     structs.HostLayout
	Chain uint32
	Depth uint32
}

// An Ancestor did the work of a Span.
type Ancestor = xdpAncestor

type xdpAncestor struct {
	_        structs.HostLayout
	Interval xdpInterval
	Distance uint32
	_        [4]byte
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

// A Bundle held the eight slots of some parallel links.
type Bundle = xdpBundle

type xdpBundle struct {
	_          structs.HostLayout
	Members    [BundleSlots]uint8
	FirstLink  uint32
	LastResort uint32
}

// The sizes of what groups and larger bundles have replaced.
const (
	Lanes       int   = 8
	BundleSlots int   = 8
	NoMember    uint8 = 0xff
)

// Scramble reorders the ranks of equally good neighbours for a flow's lane.
func Scramble(rank, lane int) int { return rank ^ lane*0x249 }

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
