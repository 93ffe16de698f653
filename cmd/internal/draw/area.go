package draw

import (
	"github.com/spinney-net/spinney/userspace/topo"
)

// A Geocast is an area, and how one packet spreads to it.
type Geocast struct {
	Area     topo.Box
	Covering []int    // the nodes that cover it
	Links    [][2]int // from and to
}

func (s *scene) drawArea() {
	if s.Geocast == nil || s.fromMap == nil {
		return
	}
	b := s.Geocast.Area
	edge := complex(s.width-4, s.height-4)
	width := b.East - b.West
	if width <= 0 {
		width += 360
	}
	shade := func(low, high complex128) {
		s.printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s" fill-opacity="0.15" stroke="%[5]s"/>`+"\n",
			real(low), imag(low), real(high-low), imag(high-low), orange)
	}
	// The map's cut may run through the area, which then comes round from the west too.
	for _, turn := range []float64{0, -360} {
		corner := s.project.of(topo.Location{Lat: b.North, Lon: b.West}) + complex(turn*s.project.squeeze, 0)
		low := s.fromMap(corner)
		high := s.fromMap(corner + complex(width*s.project.squeeze, b.North-b.South))
		if (box{low, high}).meets(box{complex(4, titleHeight), edge}) {
			topLeft := complex(max(4, real(low)), max(titleHeight, imag(low)))
			bottomRight := complex(min(real(edge), real(high)), min(imag(edge), imag(high)))
			shade(topLeft, bottomRight)
		}
	}
	s.keys = append(s.keys, key{"area", func(at complex128) { shade(at-10-6i, at+10+6i) }})
}

func (s *scene) drawDistribution() {
	if s.Geocast == nil {
		return
	}
	copies := pen{colour: blue, width: 3}
	for _, link := range s.Geocast.Links {
		s.arrow(copies, link[0], link[1])
	}
	s.keys = append(s.keys, s.lineKey("copies", copies),
		key{"source", func(at complex128) { s.circle(at, 6, blue, ink, "") }},
		key{"covers the area", func(at complex128) { s.circle(at, 6, orange, ink, "") }})
}
