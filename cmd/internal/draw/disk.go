package draw

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"
)

// placeOnDisk shows the disk as it looks from the root, where the most can be seen.
func (s *scene) placeOnDisk() {
	room := 0.0
	for _, node := range s.Graph.Nodes {
		room = max(room, textWidth(shorten(node.Name), s.fontSize))
	}
	room += leaderLength
	if s.namesFitInside() {
		room = 60
	}
	s.radius = max(230, float64(len(s.Graph.Nodes))*(s.fontSize+4)/(2*math.Pi)-leaderLength)
	s.width = 2 * (s.radius + room + margin)
	s.height = s.width + titleHeight - margin
	s.centre = complex(s.width/2, s.width/2+titleHeight-margin)
	points := s.evenedOut()
	caption := "the Poincaré disk, with angles and radii evened out"
	if s.Layout == Exact {
		for n := range points {
			points[n] = s.Disk.SeenFrom(s.Tree[n].Root().Node, n)
			caption = "the Poincaré disk"
		}
	}
	for _, at := range points {
		s.points = append(s.points, s.centre+scaled(cmplx.Conj(at), s.radius))
	}
	s.circle(s.centre, s.radius, "#f6f8fa", grey, caption)
	s.keys = append(s.keys, key{caption, func(at complex128) { s.circle(at, 8, "#f6f8fa", grey, "") }})
}

// evenedOut keeps the order of the subtrees round the rim, and that of the nodes'
// distances from the root. The true points halve their angle for every child, so
// all but a few fall on one pixel.
func (s *scene) evenedOut() []complex128 {
	count := len(s.Tree)
	order := make([]int, count)
	fromRoot := make([]float64, count)
	for n := range order {
		order[n] = n
		fromRoot[n] = s.Disk.Distance(n, s.Tree[n].Root().Node)
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(s.Tree[a].Root().Node-s.Tree[b].Root().Node, slices.Compare(s.Tree[a].Tuple(), s.Tree[b].Tuple()))
	})
	below := make([]float64, count)
	for _, n := range slices.Backward(order) {
		if parent := s.Tree[n].Parent; parent != nil {
			below[parent.Node] += 1 + below[n]
		}
	}
	points := make([]complex128, count)
	ranked := slices.Sorted(slices.Values(fromRoot))
	alone := len(s.Tree.Roots()) == 1
	for place, n := range order {
		rank, _ := slices.BinarySearch(ranked, fromRoot[n])
		if rank > 0 || !alone {
			radius := 0.2 + 0.77*math.Pow(float64(rank)/float64(count), 0.8)
			angle := 2 * math.Pi * (float64(place) + below[n]/2) / float64(count)
			points[n] = cmplx.Rect(radius, angle)
		}
	}
	return points
}

const leaderLength = 40

func (s *scene) namesFitInside() bool { return len(s.Graph.Nodes) <= 30 && s.Layout != Exact }

// labelRound sets the names round the rim, since the nodes crowd towards it. They
// keep their nodes' order, and move apart only as far as they must.
func (s *scene) labelRound() {
	type name struct {
		node  int
		angle float64
	}
	var names []name
	for n, at := range s.points {
		if cmplx.Abs(at-s.centre) < 0.1*s.radius {
			s.text(at+11, s.fontSize, "start", shorten(s.Graph.Nodes[n].Name))
		} else {
			names = append(names, name{n, cmplx.Phase(at - s.centre)})
		}
	}
	slices.SortStableFunc(names, func(a, b name) int { return cmp.Compare(a.angle, b.angle) })
	outer := s.radius + leaderLength
	for range 10_000 {
		for i := range names {
			next := &names[(i+1)%len(names)]
			wrapped := 2 * math.Pi * float64((i+1)/len(names))
			apart := next.angle - names[i].angle + wrapped
			if lack := (s.fontSize+1)/outer - apart; lack > 0 {
				names[i].angle -= lack / 2
				next.angle += lack / 2
			}
		}
	}
	for _, n := range names {
		s.leader(n.node, n.angle)
		at := s.centre + cmplx.Rect(outer, n.angle)
		degrees := n.angle * 180 / math.Pi
		anchor := "start"
		if math.Cos(n.angle) < 0 {
			degrees += 180
			anchor = "end"
		}
		s.printf(`<g transform="rotate(%.1f %s)">`, degrees, xy(at))
		s.text(at, s.fontSize, anchor, shorten(s.Graph.Nodes[n.node].Name))
		s.WriteString("</g>\n")
	}
}

// leader winds from a node to its name, outside the rim.
func (s *scene) leader(node int, angle float64) {
	const steps = 16
	from := cmplx.Phase(s.points[node] - s.centre)
	points := []complex128{s.points[node]}
	for step := range steps + 1 {
		part := float64(step) / steps
		points = append(points, s.centre+cmplx.Rect(s.radius+(leaderLength-4)*part, from+(angle-from)*part*part*(3-2*part)))
	}
	s.line(pen{colour: "#c4c8cc", width: 0.6}, points...)
}
