package directory

import (
	"encoding/binary"
	"slices"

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

type set struct {
	gateways []ids.Host // in order; never changed
	prefixes int
}

func (s *sets) gateways(number uint32) []ids.Host {
	if number == noSet {
		return nil
	}
	return s.all[number].gateways
}

func nameOf(gateways []ids.Host) string {
	var name []byte
	for _, id := range gateways {
		name = binary.BigEndian.AppendUint64(name, uint64(id))
	}
	return string(name)
}

// step returns the set that has one gateway more or less than another. If it is new, use must follow.
func (s *sets) step(from uint32, gateway ids.Host, added bool) uint32 {
	gateways := s.gateways(from)
	at, found := slices.BinarySearch(gateways, gateway)
	switch {
	case found == added:
		return from
	case added:
		gateways = slices.Insert(slices.Clone(gateways), at, gateway)
	case len(gateways) == 1:
		return noSet
	default:
		gateways = slices.Delete(slices.Clone(gateways), at, at+1)
	}
	return s.numberOf(gateways)
}

// numberOf moves a set that the kernel had no room for to a number that has come free.
func (s *sets) numberOf(gateways []ids.Host) uint32 {
	if number, known := s.numbers[nameOf(gateways)]; known && (number < s.room || len(s.free) == 0) {
		return number
	}
	return s.add(gateways)
}

func (s *sets) add(gateways []ids.Host) (number uint32) {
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
