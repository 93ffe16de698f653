package protect

import (
	"slices"

	"github.com/spinney-net/spinney/internal/dijkstra"
)

// MaxBackupHops bounds a shortest backup path, and so the time that a table
// takes to derive. Longer ways round follow the coloured trees.
const MaxBackupHops = 64

// A search finds shortest paths from one node that avoid a failed neighbour. It
// goes only as far as it has been asked to.
type search struct {
	*Planner
	from, failed int
	block        int // that holds the link between them; no way round leaves it
	reached      map[int]step
	queue        []int
	cheapest     *dijkstra.Search // in their place, if the graph is weighted
}

type step struct{ previous, hops int }

func (p *Planner) newSearch(from, failed int) *search {
	s := &search{Planner: p, from: from, failed: failed, block: p.blocks.OfLink(from, failed)}
	if p.graph.Weighted() {
		s.cheapest = dijkstra.From(len(p.graph.Nodes), from)
	} else {
		s.reached = map[int]step{from: {}, failed: {}}
		s.queue = []int{from}
	}
	return s
}

// pathTo returns a shortest backup path, or nil if it is too long.
func (s *search) pathTo(to int) []int {
	if s.cheapest != nil {
		return s.cheapestPathTo(to)
	}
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

func (s *search) cheapestPathTo(to int) []int {
	for n := range s.cheapest.Nodes() {
		for port, neighbour := range s.graph.Neighbours(n) {
			if neighbour != s.failed && s.blocks.Holds(s.block, neighbour) {
				s.cheapest.Offer(n, neighbour, s.graph.Step(n, port))
			}
		}
		if s.cheapest.Settled(to) {
			break
		}
	}
	if path := s.cheapest.Path(to); s.cheapest.Settled(to) && len(path) <= MaxBackupHops+1 {
		return path
	}
	return nil
}
