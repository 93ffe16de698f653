package topo

import "slices"

// Distances returns the hop count from the nearest of the given nodes to every
// node, or -1 where there is no path, and the nodes reached, nearest first.
// No path leads through a leaf.
func (g *Graph) Distances(from ...int) (hops, order []int) {
	hops = slices.Repeat([]int{-1}, len(g.Nodes))
	order = make([]int, 0, len(g.Nodes))
	for _, n := range from {
		if hops[n] < 0 {
			hops[n] = 0
			order = append(order, n)
		}
	}
	for i := 0; i < len(order); i++ {
		if g.Nodes[order[i]].Leaf && hops[order[i]] > 0 {
			continue
		}
		for _, next := range g.neighbours[order[i]] {
			if hops[next] < 0 {
				hops[next] = hops[order[i]] + 1
				order = append(order, next)
			}
		}
	}
	return hops, order
}

// Components numbers the connected components from 0, in order of their lowest
// node, and returns each node's component.
func (g *Graph) Components() (of []int, count int) {
	of = slices.Repeat([]int{-1}, len(g.Nodes))
	var stack []int
	for start := range g.Nodes {
		if of[start] >= 0 {
			continue
		}
		of[start] = count
		stack = append(stack, start)
		for len(stack) > 0 {
			n := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			for _, next := range g.neighbours[n] {
				if of[next] < 0 {
					of[next] = count
					stack = append(stack, next)
				}
			}
		}
		count++
	}
	return of, count
}

// Blocks returns the biconnected components that can be reached from roots,
// which must lie in different components. A block starts with its own root: its
// node nearest the component's root. A block of two nodes is a bridge.
func (g *Graph) Blocks(roots []int) [][]int {
	// Hopcroft and Tarjan's search, on a stack of its own: a line of a million
	// nodes is a million deep.
	type visit struct{ node, port int }
	var (
		blocks  [][]int
		pending []int
		seen    = make([]int, len(g.Nodes))
		low     = make([]int, len(g.Nodes))
		clock   int
	)
	for _, root := range roots {
		clock++
		seen[root] = clock
		low[root] = clock
		for path := []visit{{root, 0}}; ; {
			top := &path[len(path)-1]
			n := top.node
			if top.port < len(g.neighbours[n]) {
				next := g.neighbours[n][top.port]
				top.port++
				if seen[next] == 0 {
					clock++
					seen[next] = clock
					low[next] = clock
					pending = append(pending, next)
					path = append(path, visit{next, 0})
				}
				low[n] = min(low[n], seen[next])
				continue
			}
			path = path[:len(path)-1]
			if len(path) == 0 {
				break
			}
			parent := path[len(path)-1].node
			low[parent] = min(low[parent], low[n])
			if low[n] >= seen[parent] {
				first := len(pending) - 1
				for pending[first] != n {
					first--
				}
				blocks = append(blocks, append([]int{parent}, pending[first:]...))
				pending = pending[:first]
			}
		}
	}
	return blocks
}

// WeakPoints returns the single points of failure: the neighbours that have no
// other path between them, and the nodes whose loss splits their component.
// A leaf is no way round any.
func (g *Graph) WeakPoints() (bridges []Pair, cutNodes []int) {
	var roots []int
	core := g.Core()
	component, _ := core.Components()
	for n, c := range component {
		if c == len(roots) {
			roots = append(roots, n)
		}
	}
	blocksAt := make([]int, len(g.Nodes))
	blocks := core.Blocks(roots)
	for n, node := range g.Nodes {
		if node.Leaf && len(g.Neighbours(n)) == 1 {
			blocks = append(blocks, []int{n, g.Neighbours(n)[0]})
		}
	}
	for _, block := range blocks {
		if len(block) == 2 {
			bridges = append(bridges, PairOf(block[0], block[1]))
		}
		for _, n := range block {
			blocksAt[n]++
		}
	}
	for n, count := range blocksAt {
		if count > 1 {
			cutNodes = append(cutNodes, n)
		}
	}
	slices.SortFunc(bridges, func(a, b Pair) int { return slices.Compare(a[:], b[:]) })
	return bridges, cutNodes
}
