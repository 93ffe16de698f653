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
		covering = append(covering, router)
		im.Coverages = append(im.Coverages, entry)
	}
	heard := make([][]Path, len(t.Links)) // by port, and then by coverage
	for port, link := range t.Links {
		for _, router := range covering {
			heard[port] = append(heard[port], link.Routes[router].Path)
		}
	}
	for _, router := range routers {
		im.Sources = append(im.Sources, t.source(router, im.Coverages, heard))
	}
	return im
}

// Image is the table's, but a leaf passes on nobody else's packets.
func (r *Router) Image() bpf.GeocastImage {
	im := r.Table.Image()
	if !r.Leaf {
		return im
	}
	for s := range im.Sources {
		for i, coverage := range im.Coverages {
			if im.Sources[s].Id != uint64(r.Self) && coverage.Port != uint64(bpf.HostPort) {
				im.Sources[s].Serves[i/8] &^= 1 << (i % 8)
			}
		}
	}
	return im
}

// source finds the coverages that this router serves with another's packets.
func (t *Table) source(router ID, coverages []bpf.Coverage, heard [][]Path) bpf.Source {
	from := noPort
	previous := t.Self
	if router != t.Self {
		from = t.upstream(router)
		previous = t.Links[from].Neighbour
	}
	fromSource := make([]Path, len(t.Links))
	for port, link := range t.Links {
		fromSource[port] = link.Routes[router].Path
	}
	// The programs compare this with a frame's bytes as they are.
	source := bpf.Source{Id: uint64(router), Previous: bits.ReverseBytes64(uint64(previous))}
	for i, coverage := range coverages {
		next := int(coverage.Port)
		serves := next == bpf.HostPort || from == noPort
		if !serves && next != from {
			serves = t.findDiff(paths{fromSource[from], heard[from][i]}, paths{fromSource[next], heard[next][i]})
		}
		if serves {
			source.Serves[i/8] |= 1 << (i % 8)
		}
	}
	return source
}

// words is the area's address with every level filled in.
func (a Area) words() [2]uint64 {
	for level := range a {
		a[level] = a.at(level)
	}
	b := a.Addr().As16()
	b[0] = 0xff
	b[1] = 0xff
	return [2]uint64{binary.NativeEndian.Uint64(b[:]), binary.NativeEndian.Uint64(b[8:])}
}
