package fib

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

const deadFlags = unix.RTNH_F_LINKDOWN | unix.RTNH_F_DEAD

// hops are those of a multipath route, as the kernel lists them. A string keeps a Route comparable.
type hops string

// live yields the interface of each hop that has a carrier.
func (h hops) live(yield func(index int) bool) {
	for rest := []byte(h); len(rest) >= unix.SizeofRtNexthop; {
		size := int(binary.NativeEndian.Uint16(rest))
		flags := rest[2]
		index := int(binary.NativeEndian.Uint32(rest[4:]))
		if size < unix.SizeofRtNexthop || flags&deadFlags == 0 && !yield(index) {
			return
		}
		rest = rest[min(len(rest), aligned(size)):]
	}
}

func (h hops) allDead() bool {
	for range h.live {
		return false
	}
	return true
}

// LeavesBy reports whether some of the route's packets take an interface.
func (r Route) LeavesBy(index int) bool {
	for live := range r.hops.live {
		if live == index {
			return true
		}
	}
	return index != 0 && r.Interface == index
}
