package draw

import (
	"cmp"
	"math"
	"slices"
)

func shorten(name string) string {
	const longest = 28
	if runes := []rune(name); len(runes) > longest {
		return string(runes[:longest-1]) + "…"
	}
	return name
}

// label puts each name on the side of its node where it crosses the fewest links.
// One that would cover a node or another name is left to its node's tooltip, so
// the nodes that matter most go first.
func (s *scene) label() {
	weight := make([]int, len(s.points))
	order := make([]int, len(s.points))
	var taken []box
	for n, at := range s.points {
		weight[n] = len(s.Graph.Neighbours(n))
		order[n] = n
		taken = append(taken, box{at - 6 - 6i, at + 6 + 6i})
	}
	for _, n := range slices.Concat(nodesOf(s.Route), s.Ends, s.Failure.Nodes) {
		weight[n] += len(s.points)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(weight[b], weight[a]) })
	for _, n := range order {
		name := shorten(s.Graph.Nodes[n].Name)
		half := complex(textWidth(name, s.fontSize)*0.92, s.fontSize) / 2
		place, ok := s.placeFor(n, half, taken)
		if !ok && weight[n] >= len(s.points) {
			place, ok = s.placeFor(n, half, taken[len(s.points):]) // it may cover a node
		}
		if ok {
			taken = append(taken, place)
			s.text((place.low+place.high)/2, s.fontSize, "middle", name)
		}
	}
}

func (s *scene) placeFor(n int, half complex128, taken []box) (best box, ok bool) {
	fewest := math.MaxInt
	for _, side := range []complex128{-1i, 1i, 1, -1, 1 - 1i, -1 - 1i, 1 + 1i, -1 + 1i} {
		gap := 9 - 2.5*math.Abs(real(side)*imag(side))
		centre := s.points[n] + complex(real(side)*(real(half)+gap), imag(side)*(imag(half)+gap))
		place := box{centre - half, centre + half}
		if real(place.low) < 2 || real(place.high) > s.width-2 || slices.ContainsFunc(taken, place.meets) {
			continue
		}
		if crossed := s.linksAcross(place); crossed < fewest {
			best = place
			fewest = crossed
			ok = true
		}
	}
	return best, ok
}

func (s *scene) linksAcross(b box) (links int) {
	for _, link := range s.Graph.Links {
		from := s.points[link.A]
		to := s.points[link.B]
		corners := []complex128{b.low, b.high, complex(real(b.low), imag(b.high)), complex(real(b.high), imag(b.low))}
		left := 0 // of the box's corners
		for _, corner := range corners {
			if imag((corner-from)/(to-from)) > 0 {
				left++
			}
		}
		if left%4 != 0 && b.meets(boxRound(from, to)) {
			links++
		}
	}
	return links
}
