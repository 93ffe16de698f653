package protect

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Layers are Resilient Routing Layers (DSN 2005, section 3.2): subgraphs in each of
// which some nodes are safe, which means that they keep one link and so carry
// nobody else's packets. The paper leaves cut nodes out. Here each block has its
// own layers, so a cut node is safe in each of its blocks.
type Layers struct {
	Count  int
	graph  *topo.Graph
	roots  []int
	blocks *embed.Blocks
	safeIn []map[int]int // by block and node; nil for a bridge, which nothing can protect
}

// NewLayers makes as few layers as it can, or count if that is more. It fails if it
// would need more than most.
func NewLayers(g *topo.Graph, roots []int, count, most int) (*Layers, error) {
	l := &Layers{Count: count, graph: g, roots: roots, blocks: embed.NewBlocks(g, roots)}
	blocks := g.Blocks(roots)
	l.safeIn = make([]map[int]int, len(blocks))
	for b, nodes := range blocks {
		if len(nodes) > 2 {
			l.safeIn[b] = map[int]int{}
			l.Count = max(l.Count, l.generate(b, nodes, most))
			if l.Count > most {
				return nil, fmt.Errorf("the part of the network round %q needs more than %d routing layers",
					g.Nodes[nodes[0]].Name, most)
			}
		}
	}
	for b, nodes := range blocks {
		if len(nodes) > 2 {
			l.balance(b, nodes)
		}
	}
	return l, nil
}

// generate makes as many nodes safe in each layer as it can, and returns the number
// of layers. The nodes come in depth-first order, so a chain's are taken in pairs.
func (l *Layers) generate(block int, nodes []int, most int) (layers int) {
	for ; len(l.safeIn[block]) < len(nodes) && layers <= most; layers++ {
		for _, n := range nodes {
			if _, done := l.safeIn[block][n]; !done && l.canBeSafe(block, n, layers) {
				l.safeIn[block][n] = layers
			}
		}
	}
	return layers
}

// balance moves nodes from full layers, which have few links left, to emptier ones.
func (l *Layers) balance(block int, nodes []int) {
	sizes := make([]int, l.Count)
	for _, layer := range l.safeIn[block] {
		sizes[layer]++
	}
	for moved := true; moved; {
		moved = false
		for _, n := range nodes {
			for to := range sizes {
				if from := l.safeIn[block][n]; sizes[to]+1 < sizes[from] && l.canBeSafe(block, n, to) {
					l.safeIn[block][n] = to
					sizes[from]--
					sizes[to]++
					moved = true
				}
			}
		}
	}
}

func (l *Layers) isSafe(block, n, layer int) bool {
	in, ok := l.safeIn[block][n]
	return ok && in == layer
}

// carriers lists the neighbours of n that carry packets in a layer, leaving one out.
func (l *Layers) carriers(block, n, layer, without int) []int {
	return slices.DeleteFunc(slices.Clone(l.graph.Neighbours(n)), func(m int) bool {
		return m == without || !l.blocks.Holds(block, m) || l.isSafe(block, m, layer)
	})
}

// canBeSafe reports whether n is no articulation point of the layer.
func (l *Layers) canBeSafe(block, n, layer int) bool {
	for _, m := range l.graph.Neighbours(n) {
		if l.isSafe(block, m, layer) && len(l.carriers(block, m, layer, n)) == 0 {
			return false
		}
	}
	around := l.carriers(block, n, layer, n)
	if len(around) == 0 {
		return false
	}
	seen := map[int]bool{around[0]: true}
	missing := len(around) - 1
	for queue := []int{around[0]}; len(queue) > 0 && missing > 0; queue = queue[1:] {
		for _, m := range l.carriers(block, queue[0], layer, n) {
			if !seen[m] {
				seen[m] = true
				queue = append(queue, m)
				if _, isAround := slices.BinarySearch(around, m); isAround {
					missing--
				}
			}
		}
	}
	return missing == 0
}

// SafeLayer returns the layer in which n is safe among the links round its link to
// a neighbour. There is none if that link is a bridge.
func (l *Layers) SafeLayer(n, neighbour int) (layer int, ok bool) {
	layer, ok = l.safeIn[l.blocks.OfLink(n, neighbour)][n]
	return layer, ok
}

// Has reports whether a layer has the link between two neighbours. A safe node
// keeps the one to its best linked neighbour that is not safe.
func (l *Layers) Has(layer, a, b int) bool {
	block := l.blocks.OfLink(a, b)
	keeps := func(n, other int) bool {
		return !l.isSafe(block, n, layer) || other == slices.MaxFunc(l.carriers(block, n, layer, n), func(x, y int) int {
			return len(l.graph.Neighbours(x)) - len(l.graph.Neighbours(y))
		})
	}
	return keeps(a, b) && keeps(b, a)
}

// Trees returns a spanning tree of each layer. Its safe nodes are leaves of their blocks.
func (l *Layers) Trees() (trees []embed.Tree) {
	for layer := range l.Count {
		inLayer := func(parent, child int) bool { return l.Has(layer, parent, child) }
		trees = append(trees, embed.SearchAlong(l.graph, l.roots, inLayer))
	}
	return trees
}
