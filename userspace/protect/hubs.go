package protect

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
)

// hubsTo returns the stack of hubs that leads to a node, or nil if the failed
// node cuts it off.
func (s *search) hubsTo(to int) []bpf.Hub {
	if !s.blocks.Holds(s.block, to) {
		return nil
	}
	hubs := s.reduce(s.pathTo(to))
	if len(hubs) == 0 || len(hubs) > bpf.MaxHubs {
		hubs = s.byColouredTrees(to)
	}
	slices.Reverse(hubs)
	return hubs
}

// reduce keeps of a path only the nodes at which greedy routing needs a new
// target to stay on it. Each hub is the farthest that greedy routing reaches.
func (p *Planner) reduce(path []int) (hubs []bpf.Hub) {
	for len(path) > 1 {
		hub := len(path) - 1
		for hub > 1 && !p.greedyFollows(path[:hub+1]) {
			hub--
		}
		hubs = append(hubs, p.hub(path[hub], p.primary, bpf.HubShortcuts))
		path = path[hub:]
	}
	return hubs
}

// greedyFollows reports whether greedy routing on the primary tree takes exactly
// this path to its last node. The lowest rank wins a tie, as on a hub's leg.
func (p *Planner) greedyFollows(path []int) bool {
	tree := p.trees[p.primary]
	target := tree[path[len(path)-1]].Label()
	// The last step needs no check: nothing is nearer than the target itself.
	for i := len(path) - 3; i >= 0; i-- {
		next := path[i+1]
		least := tree[next].Distance(target)
		if least >= tree[path[i]].Distance(target) {
			return false
		}
		nextPort, _ := p.graph.Port(path[i], next)
		rank := embed.Rank(p.graph, path[i], nextPort)
		for port, n := range p.graph.Neighbours(path[i]) {
			if distance := tree[n].Distance(target); distance < least || distance == least && embed.Rank(p.graph, path[i], port) < rank {
				return false
			}
		}
	}
	return true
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
