package directory

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// noSet is the number of the empty set.
const noSet = 0

// sets gives each set of gateways that is in use a small number.
type sets struct {
	all     []set // by number
	numbers map[string]uint32
	room    uint32   // the kernel has none for higher numbers
	spare   []uint32 // free numbers above that
	free    []uint32 // the oldest first, so that no packet on its way still has the one that is taken
}

// An Offer is a gateway's announcement of a prefix.
type Offer struct {
	Gateway ids.Host
	Rank    cidr.Rank
}

type set struct {
	gateways []Offer // in the order of their IDs; never changed
	prefixes int
}

func (s *sets) gateways(number uint32) []Offer {
	if number == noSet {
		return nil
	}
	return s.all[number].gateways
}

func nameOf(gateways []Offer) string {
	var name []byte
	for _, o := range gateways {
		name = binary.BigEndian.AppendUint64(name, uint64(o.Gateway))
		name = append(name, byte(o.Rank))
	}
	return string(name)
}

func find(gateways []Offer, id ids.Host) (at int, found bool) {
	return slices.BinarySearchFunc(gateways, id, func(o Offer, id ids.Host) int { return cmp.Compare(o.Gateway, id) })
}

func (s *sets) has(number uint32, id ids.Host) bool {
	_, found := find(s.gateways(number), id)
	return found
}

// step returns the set that differs from another by one gateway, or by its rank. If it is new, use must follow.
func (s *sets) step(from uint32, offer Offer, added bool) uint32 {
	gateways := s.gateways(from)
	at, found := find(gateways, offer.Gateway)
	switch {
	case found && added && gateways[at] != offer:
		gateways = slices.Clone(gateways)
		gateways[at] = offer
	case found == added:
		return from
	case added:
		gateways = slices.Insert(slices.Clone(gateways), at, offer)
	case len(gateways) == 1:
		return noSet
	default:
		gateways = slices.Delete(slices.Clone(gateways), at, at+1)
	}
	return s.numberOf(gateways)
}

// numberOf moves a set that the kernel had no room for to a number that has come free.
func (s *sets) numberOf(gateways []Offer) uint32 {
	if number, known := s.numbers[nameOf(gateways)]; known && (number < s.room || len(s.free) == 0) {
		return number
	}
	return s.add(gateways)
}

func (s *sets) add(gateways []Offer) (number uint32) {
	if s.all == nil {
		s.all = make([]set, 1)
		s.numbers = map[string]uint32{}
	}
	switch {
	case len(s.free) > 0:
		number = s.free[0]
		s.free = s.free[1:]
	case len(s.spare) > 0:
		number = s.spare[0]
		s.spare = s.spare[1:]
	default:
		number = uint32(len(s.all))
		s.all = append(s.all, set{})
	}
	s.all[number] = set{gateways: gateways}
	s.numbers[nameOf(gateways)] = number
	return number
}

// use counts a prefix, and reports whether it is the set's first.
func (s *sets) use(number uint32) (first bool) {
	if number == noSet {
		return false
	}
	s.all[number].prefixes++
	return s.all[number].prefixes == 1
}

func (s *sets) release(number uint32) {
	if number == noSet {
		return
	}
	s.all[number].prefixes--
	if s.all[number].prefixes > 0 {
		return
	}
	if name := nameOf(s.all[number].gateways); s.numbers[name] == number {
		delete(s.numbers, name)
	}
	if number < s.room {
		s.free = append(s.free, number)
	} else {
		s.spare = append(s.spare, number)
	}
}
