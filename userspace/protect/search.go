package protect

import "slices"

// MaxBackupHops bounds a shortest backup path, and so the time that a table
// takes to derive. Longer ways round follow the coloured trees.
const MaxBackupHops = 64

// A search finds shortest paths from one node that avoid a failed neighbour. It
// is breadth-first, and goes only as far as it has been asked to.
type search struct {
	*Planner
	from, failed int
	block        int // that holds the link between them; no way round leaves it
	reached      map[int]step
	queue        []int
}

type step struct{ previous, hops int }

func (p *Planner) newSearch(from, failed int) *search {
	return &search{p, from, failed, p.blocks.OfLink(from, failed), map[int]step{from: {}, failed: {}}, []int{from}}
}

// pathTo returns a shortest backup path, or nil if it is too long.
func (s *search) pathTo(to int) []int {
	for _, found := s.reached[to]; !found; _, found = s.reached[to] {
		if len(s.queue) == 0 || s.reached[s.queue[0]].hops == MaxBackupHops {
			return nil
		}
		n := s.queue[0]
		s.queue = s.queue[1:]
		next := step{n, s.reached[n].hops + 1}
		for _, neighbour := range s.graph.Neighbours(n) {
			if _, seen := s.reached[neighbour]; !seen && s.blocks.Holds(s.block, neighbour) {
				s.reached[neighbour] = next
				s.queue = append(s.queue, neighbour)
			}
		}
	}
	path := []int{to}
	for to != s.from {
		to = s.reached[to].previous
		path = append(path, to)
	}
	slices.Reverse(path)
	return path
}
