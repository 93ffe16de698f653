package protect

import (
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A reducer turns a backup path into the hubs that keep greedy routing on it.
type reducer func(path []int) []bpf.Hub

// hubsTo returns the stack of hubs that leads to a node, or nil if the failed
// node cuts it off.
func (s *search) hubsTo(to int, reduce reducer) (hubs []bpf.Hub) {
	if s.graph.Nodes[to].Leaf {
		return s.hubsToLeaf(to, reduce)
	}
	if !s.blocks.Holds(s.block, to) {
		return nil
	}
	if path := s.pathTo(to); path != nil {
		hubs = reduce(path)
	}
	if len(hubs) == 0 || len(hubs) > bpf.MaxHubs {
		hubs = s.byColouredTrees(to)
	}
	slices.Reverse(hubs)
	return hubs
}

// hubsToLeaf leads round a leaf's primary parent, by way of its secondary one.
func (s *search) hubsToLeaf(leaf int, reduce reducer) []bpf.Hub {
	parent := s.trees[s.secondary][leaf].Parent.Node
	last := []bpf.Hub{s.hub(leaf, s.secondary, 0)}
	switch parent {
	case s.failed:
		return nil
	case s.from:
		return last
	}
	if hubs := s.hubsTo(parent, reduce); hubs != nil && len(hubs) < bpf.MaxHubs {
		return append(last, hubs...)
	}
	hubs := s.byColouredTrees(leaf)
	slices.Reverse(hubs)
	return hubs
}

// reduce takes as a hub the last node before the first to which greedy routing
// would leave the path, and goes on from there.
func (p *Planner) reduce(path []int) (hubs []bpf.Hub) {
	for len(path) > 1 {
		hub := 1
		for hub+1 < len(path) && p.greedyFollows(path[:hub+2]) {
			hub++
		}
		hubs = append(hubs, p.hub(path[hub], p.primary, bpf.HubShortcuts))
		path = path[hub:]
	}
	return hubs
}

// greedyFollows reports whether greedy routing takes exactly this path to its last node.
func (p *Planner) greedyFollows(path []int) bool {
	target := p.trees[p.primary][path[len(path)-1]].Label()
	// The last step needs no check: nothing is nearer than the target itself.
	for i := len(path) - 3; i >= 0; i-- {
		if p.graph.Neighbours(path[i])[p.greedy(path[i], target)] != path[i+1] {
			return false
		}
	}
	return true
}

// greedy returns the port that is nearest to another node on the primary tree.
// The lowest rank wins a tie, as on a hub's leg.
func (p *Planner) greedy(node int, target wire.Label) (best int) {
	least := math.MaxInt
	for port, n := range p.graph.Neighbours(node) {
		if p.graph.Nodes[n].Leaf { // the target never is
			continue
		}
		distance := p.trees[p.primary][n].Distance(target)
		if distance < least || distance == least && embed.Rank(p.graph, node, port) < embed.Rank(p.graph, node, best) {
			best = port
			least = distance
		}
	}
	return best
}

// byColouredTrees is the way round that always fits a header: up to the block's
// root on the colour that avoids the failed node, and down likewise. If that
// root is what failed, the secondary tree alone avoids it.
func (s *search) byColouredTrees(to int) (hubs []bpf.Hub) {
	root := s.blocks.Root[s.block]
	if root == s.failed {
		return []bpf.Hub{s.hub(to, s.secondary, 0)}
	}
	avoiding := func(n int) int {
		if tree := s.trees[s.primary]; tree[s.failed].Holds(tree[n].First) {
			return s.secondary
		}
		return s.primary
	}
	if s.from != root {
		hubs = append(hubs, s.hub(root, avoiding(s.from), 0))
	}
	if to != root {
		hubs = append(hubs, s.hub(to, avoiding(to), 0))
	}
	return hubs
}

func (p *Planner) hub(node, tree int, flags uint8) bpf.Hub {
	return bpf.Hub{Position: p.trees[tree][node].First, Tree: uint8(tree), Flags: flags}
}
