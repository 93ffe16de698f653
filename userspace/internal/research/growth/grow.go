package growth

import (
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/internal/research/schedule"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Grow runs the protocol on a graph, under a seeded schedule. The best linked
// nodes become the roots, after any that are favoured. A component with fewer
// than k nodes repeats its trees.
func Grow(g *topo.Graph, k int, rule Rule, seed uint64, favoured ...int) []embed.Tree {
	keys := make([]Key, len(g.Nodes))
	for n := range keys {
		keys[n] = Key(len(g.Neighbours(n)))<<32 | Key(len(keys)-n)
	}
	for _, n := range favoured {
		keys[n] |= 1 << 63
	}
	return forestOf(g, k, run(g, keys, k, rule, seed, nil))
}

func run(g *topo.Graph, keys []Key, k int, rule Rule, seed uint64, onCycle func([]Key)) []*Node {
	network := schedule.New[Message](g, seed)
	nodes := make([]*Node, len(keys))
	for n, key := range keys {
		var first []Envelope
		nodes[n], first = NewNode(key, len(g.Neighbours(n)), k, rule)
		nodes[n].OnCycle = onCycle
		network.Send(n, first)
	}
	network.Run(func(n int, e Envelope) []Envelope { return nodes[n].Receive(e) })
	return nodes
}

func forestOf(g *topo.Graph, k int, nodes []*Node) (forest []embed.Tree) {
	for i := range k {
		parents := make([]int, len(nodes))
		for n, node := range nodes {
			parents[n] = embed.NoParent
			if node.trees[i%len(node.trees)].parent != noParent {
				parents[n] = g.Neighbours(n)[node.trees[i%len(node.trees)].parent]
			}
		}
		forest = append(forest, embed.FromParents(g, parents))
	}
	return forest
}
