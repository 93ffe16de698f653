package draw

import (
	"math"
	"math/cmplx"
)

const (
	margin      = 28
	titleHeight = 44
)

// A scene is a picture's nodes in their places.
type scene struct {
	*Picture
	canvas
	points        []complex128
	width, height float64 // without the legend
	fontSize      float64
	keys          []key

	fromMap func(complex128) complex128 // if it has a geography
	project projection
	centre  complex128 // and radius, if it is a disk
	radius  float64
}

func (p *Picture) arrange() *scene {
	size := math.Sqrt(float64(len(p.Graph.Nodes)))
	s := &scene{Picture: p, width: 560 + 70*size, fontSize: math.Round(max(11, 14-size/4))}
	var onEarth bool
	s.project, onEarth = projectionFor(p.Graph)
	switch {
	case p.Disk != nil:
		s.placeOnDisk()
	case onEarth && p.Layout != Links:
		s.fromMap = s.fit(onMap(p.Graph, s.project))
	default:
		s.fit(byLinks(p.Graph))
	}
	return s
}

// fit scales points to the page, and returns the function that does so.
func (s *scene) fit(points []complex128) func(complex128) complex128 {
	const sides, gap = 70, 24 // the first is room for labels
	bounds := boxRound(points...)
	extent := bounds.high - bounds.low + 1e-9 + 1e-9i
	scale := min((s.width-2*sides)/real(extent), 0.8*s.width/imag(extent))
	// A map with crowded parts gets a larger page.
	scale *= min(2.2, max(1, 1.5*gap/scale/typicalGap(points)))
	for _, at := range points {
		s.points = append(s.points, scaled(at, scale))
	}
	separate(s.points, gap)
	bounds = boxRound(s.points...)
	extent = bounds.high - bounds.low
	s.width = max(600, real(extent)+2*sides)
	s.height = imag(extent) + titleHeight + 2*margin
	shift := complex((s.width-real(extent))/2, titleHeight+margin) - bounds.low
	for n := range s.points {
		s.points[n] += shift
	}
	return func(at complex128) complex128 { return scaled(at, scale) + shift }
}

// link returns the points along a link: a straight line, or on the disk a geodesic.
func (s *scene) link(a, b int) (points []complex128) {
	if s.Disk == nil {
		return []complex128{s.points[a], (s.points[a] + s.points[b]) / 2, s.points[b]}
	}
	const steps = 24
	from := scaled(s.points[a]-s.centre, 1/s.radius)
	to := scaled(s.points[b]-s.centre, 1/s.radius)
	// A geodesic is an arc of the circle through both points and the mirror image of either.
	cross := imag(cmplx.Conj(from) * to)
	if math.Abs(cross) < 1e-6 {
		return []complex128{
			s.centre + scaled(from, s.radius), s.centre + scaled(from+to, s.radius/2), s.centre + scaled(to, s.radius),
		}
	}
	pivot := scaled(1i*(from*(1+to*cmplx.Conj(to))-to*(1+from*cmplx.Conj(from))), 0.5/cross)
	turn := cmplx.Phase((to - pivot) / (from - pivot))
	for step := range steps + 1 {
		points = append(points, s.centre+scaled(pivot+(from-pivot)*cmplx.Rect(1, turn*float64(step)/steps), s.radius))
	}
	return points
}
