package eval

import (
	"github.com/spinney-net/spinney/internal/dijkstra"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A linkState is a graph with some links down.
type linkState struct {
	graph   *topo.Graph
	down    [][]bool // by node and port; nil for a node that has lost no link
	touched []int    // the nodes that have

	searches int
	reached  []reach

	search       *dijkstra.Search // the latest by cost, or nil
	searchedFrom int
}

func newLinkState(g *topo.Graph) *linkState {
	return &linkState{graph: g, down: make([][]bool, len(g.Nodes)), reached: make([]reach, len(g.Nodes))}
}

func (s *linkState) live(n, port int) bool { return s.down[n] == nil || !s.down[n][port] }

func (s *linkState) linked(a, b int) bool {
	port, adjacent := s.graph.Port(a, b)
	return adjacent && s.live(a, port)
}

func (s *linkState) liveNeighbours(n int) (live []int) {
	for port, neighbour := range s.graph.Neighbours(n) {
		if s.live(n, port) {
			live = append(live, neighbour)
		}
	}
	return live
}

// fail makes this the only failure.
func (s *linkState) fail(failure Failure) {
	for _, n := range s.touched {
		s.down[n] = nil
	}
	s.touched = s.touched[:0]
	s.search = nil
	for _, link := range failure.Links {
		s.set(link, true)
	}
	for _, n := range failure.Nodes {
		for _, neighbour := range s.graph.Neighbours(n) {
			s.set(topo.Pair{n, neighbour}, true)
		}
	}
}

func (s *linkState) set(link topo.Pair, down bool) {
	for end, n := range link {
		if s.down[n] == nil {
			s.down[n] = make([]bool, len(s.graph.Neighbours(n)))
			s.touched = append(s.touched, n)
		}
		if port, linked := s.graph.Port(n, link[1-end]); linked {
			s.down[n][port] = down
		}
	}
}

type reach struct{ search, side int }

// shortest searches from both ends, a level of the smaller frontier at a time.
// In a network with hubs the two meet long before either has seen much.
func (s *linkState) shortest(src, dst int) int {
	if src == dst {
		return 0
	}
	s.searches++
	s.reached[src] = reach{s.searches, 0}
	s.reached[dst] = reach{s.searches, 1}
	frontiers := [2][]int{{src}, {dst}}
	var next []int
	for hops := 1; len(frontiers[0]) > 0 && len(frontiers[1]) > 0; hops++ {
		side := 0
		if len(frontiers[1]) < len(frontiers[0]) {
			side = 1
		}
		for _, n := range frontiers[side] {
			for port, neighbour := range s.graph.Neighbours(n) {
				switch seen := &s.reached[neighbour]; {
				case !s.live(n, port), s.graph.Nodes[neighbour].Leaf && neighbour != src && neighbour != dst:
				case seen.search != s.searches:
					*seen = reach{s.searches, side}
					next = append(next, neighbour)
				case seen.side != side:
					return hops
				}
			}
		}
		frontiers[side], next = next, frontiers[side]
		next = next[:0]
	}
	return -1
}

// cheapest returns the cost of the best path, or -1. It keeps the search from the latest
// source, for as long as the failure stays.
func (s *linkState) cheapest(src, dst int) float64 {
	if !s.graph.HasCosts() {
		return float64(s.shortest(src, dst))
	}
	if s.search == nil || s.searchedFrom != src {
		s.search = dijkstra.From(len(s.graph.Nodes), src)
		s.searchedFrom = src
	}
	for n := range s.search.Nodes() {
		for port, neighbour := range s.graph.Neighbours(n) {
			if s.live(n, port) && (n == src || !s.graph.Nodes[n].Leaf) {
				s.search.Offer(n, neighbour, s.graph.Cost(n, port))
			}
		}
		if s.search.Settled(dst) {
			break
		}
	}
	if !s.search.Settled(dst) {
		return -1
	}
	return s.search.Cost[dst]
}
