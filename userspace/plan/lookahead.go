package plan

import (
	"github.com/spinney-net/spinney/userspace/wire"
)

// With lookahead, a node's distance in a greedy tree is the least of its own and, for each of its
// neighbours, the link's length plus that neighbour's. It comes from the plan alone, and counts dead
// links too: if two nodes reckoned it otherwise, packets would loop.

// mostLookedThrough bounds the tables round a hub. A node with more neighbours keeps its plain distance.
const mostLookedThrough = 1024

func (p *Plan) looksThrough(node, tree int) bool {
	return p.looksAhead && tree < p.Trees && !p.Graph.Nodes[node].Leaf && len(p.Graph.Neighbours(node)) <= mostLookedThrough
}

// Distance is what routing takes it to be, from this node to a label of one tree. A neighbour
// that is a leaf is farther from any label but its own than two nodes can be: over twice bpf.MaxDepth.
func (n *Neighbour) Distance(tree int, to wire.Label) int {
	p := n.plan
	switch {
	case p == nil || n.Leaf && n.isSelf:
		return n.Coordinates[tree].Distance(to)
	case !p.looksThrough(n.Node, tree):
		return p.plainDistance(n.Node, tree, to)
	case p.keepsProfile(n.Node):
		return p.profile(n.Node, tree).at(to.Position) + int(to.Depth)
	}
	least := n.Coordinates[tree].Distance(to)
	for port, beyond := range p.Graph.Neighbours(n.Node) {
		least = min(least, p.lengthAt(n.Node, port)+p.plainDistance(beyond, tree, to))
	}
	return least
}

// keepsProfile reports whether a node's is worth its memory, which grows with the node's depth.
func (p *Plan) keepsProfile(node int) bool {
	const shallow = 24
	return p.Embedding[0][node].Depth < shallow && len(p.Graph.Nodes) < 10_000 ||
		p.Embedding[0][node].Depth+2 < len(p.Graph.Neighbours(node))
}

// profile gives Distance for every position at once.
func (p *Plan) profile(node, tree int) profile {
	switch {
	case !p.looksThrough(node, tree):
		return p.plainProfile(node, tree, 0)
	case !p.keepsProfile(node):
		return p.profileAhead(node, tree)
	}
	kept := &p.profiles[node*p.Trees+tree]
	if kept.Load() == nil {
		kept.Store(new(p.profileAhead(node, tree)))
	}
	return *kept.Load()
}

func (p *Plan) profileAhead(node, tree int) profile {
	coordinates := p.Embedding[tree]
	ways := []profile{treeProfile(&coordinates[node], 0)}
	for port, beyond := range p.Graph.Neighbours(node) {
		if !coordinates[beyond].Joins(&coordinates[node]) { // or the tree has that way already
			ways = append(ways, p.plainProfile(beyond, tree, p.lengthAt(node, port)))
		}
	}
	return lowest(ways)
}
