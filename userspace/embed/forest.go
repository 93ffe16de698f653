package embed

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Forest grows k trees in the breadth-first redundant mode (BFRM) of Houthooft et
// al.: each has the cheapest paths to its root, and where a node has a choice of
// parents it takes the link that the earlier trees used least. The first tree
// has the given roots, in the components that hold them.
func Forest(g *topo.Graph, k int, firstRoots ...int) []Tree {
	return growForest(g, k, firstRoots, func(int, int, int) uint64 { return 0 })
}

// EvenForest is Forest for a regular network. There most parents are alike, and to take the first of
// them makes combs, whose backs draw the traffic. It draws lots.
func EvenForest(g *topo.Graph, k int, firstRoots ...int) []Tree {
	return growForest(g, k, firstRoots, func(tree, child, parent int) uint64 {
		return lots.Lot(uint32(lots.Lot(uint32(child), uint32(tree)<<24)>>32), uint32(parent))
	})
}

func growForest(g *topo.Graph, k int, firstRoots []int, tie func(tree, child, parent int) uint64) []Tree {
	uses := make([][]uint8, len(g.Nodes)) // by node and port
	for n := range uses {
		uses[n] = make([]uint8, len(g.Neighbours(n)))
	}
	forest := make([]Tree, k)
	const far = 1e100 // than any node is from a root
	fromRoots := slices.Repeat([]float64{far}, len(g.Nodes))
	for _, root := range firstRoots {
		fromRoots[root] *= far // outweighs any degree
	}
	for i := range forest {
		depths, order := g.Cheapest(nextRoots(g, fromRoots)...)
		parents := slices.Repeat([]int{unplaced}, len(g.Nodes))
		for _, n := range order {
			fromRoots[n] = min(fromRoots[n], depths[n])
			port := portToParent(g, n, depths, parents, uses[n], func(parent int) uint64 { return tie(i, n, parent) })
			parents[n] = NoParent
			if port >= 0 {
				parents[n] = g.Neighbours(n)[port]
				back, _ := g.Port(parents[n], n)
				uses[n][port]++
				uses[parents[n]][back]++
			}
		}
		forest[i] = newTree(parents, order)
	}
	return forest
}

// nextRoots picks in each component the node with the greatest degree times
// distance from the earlier roots. A tree routes best the pairs whose shortest
// path passes near its root, so roots should be well linked and far apart.
func nextRoots(g *topo.Graph, fromRoots []float64) []int {
	score := func(n int) float64 {
		if g.Nodes[n].Drained {
			return -1
		}
		return float64(len(g.Neighbours(n))) * fromRoots[n]
	}
	component, count := g.Components()
	roots := slices.Repeat([]int{-1}, count)
	for n, c := range component {
		if roots[c] < 0 || score(n) > score(roots[c]) {
			roots[c] = n
		}
	}
	return roots
}

// portToParent picks the least used link towards the root, and among those the
// one to the best linked neighbour, under which more pairs meet early.
func portToParent(g *topo.Graph, n int, depths []float64, parents []int, uses []uint8, tie func(parent int) uint64) (best int) {
	best = -1
	neighbours := g.Neighbours(n)
	degree := func(port int) int { return len(g.Neighbours(neighbours[port])) }
	compare := func(a, b int) int {
		return cmp.Or(
			cmp.Compare(uses[a], uses[b]),
			cmp.Compare(degree(b), degree(a)),
			cmp.Compare(tie(neighbours[a]), tie(neighbours[b])))
	}
	for port, neighbour := range neighbours {
		back, _ := g.Port(neighbour, n)
		if parents[neighbour] == unplaced || depths[neighbour]+g.Step(neighbour, back) != depths[n] {
			continue
		}
		if best < 0 || compare(port, best) < 0 {
			best = port
		}
	}
	return best
}
