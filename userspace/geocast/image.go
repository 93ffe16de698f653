package geocast

import (
	"encoding/binary"
	"math/bits"

	"github.com/spinney-net/spinney/bpf"
)

// Image lays out the path-based rule for the kernel. Only the match of an area
// against each router's coverage is left for the packet.
func (t *Table) Image() (im bpf.GeocastImage) {
	routers := t.Routers()
	routers = routers[:min(len(routers), MaxRouters)]
	var covering []ID
	for _, router := range routers {
		coverage := t.CoverageOf(router)
		if coverage == nil {
			continue
		}
		entry := bpf.Coverage{Area: coverage.words(), Port: uint64(bpf.HostPort)}
		if router != t.Self {
			entry.Port = uint64(t.lowestNextHop(router))
		}
		covering, im.Coverages = append(covering, router), append(im.Coverages, entry)
	}
	for _, router := range routers {
		from, previous := noPort, t.Self
		if router != t.Self {
			from = t.upstream(router)
			previous = t.Links[from].Neighbour
		}
		// The programs compare this with a frame's bytes as they are.
		source := bpf.Source{Id: uint64(router), Previous: bits.ReverseBytes64(uint64(previous))}
		for i, dst := range covering {
			if next := int(im.Coverages[i].Port); dst == t.Self || next != from && t.serves(PathBased, router, dst, from, next) {
				source.Serves[i/8] |= 1 << (i % 8)
			}
		}
		im.Sources = append(im.Sources, source)
	}
	return im
}

// words is the area's address with every level filled in.
func (a Area) words() [2]uint64 {
	for level := range a {
		a[level] = a.at(level)
	}
	b := a.Addr().As16()
	b[0], b[1] = 0xff, 0xff
	return [2]uint64{binary.NativeEndian.Uint64(b[:]), binary.NativeEndian.Uint64(b[8:])}
}
