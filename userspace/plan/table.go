package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Table is one node's part of a plan, and all that it needs to forward in transit.
type Table struct {
	Epoch      uint16
	HopLimit   uint16
	Trees      int  // that greedy routing uses
	Rounds     int  // of gravity-pressure
	SearchHops int  // of the hop limit, that are kept for a depth-first search
	CleanFirst bool // pressure keeps off poor links for a while
	ID         wire.NodeID
	Salt       uint32 // keeps this node's tie-breaks unlike its neighbours'
	Self       Neighbour
	Neighbours []Neighbour // by port

	plan *Plan
}

// A Neighbour is what a node knows of an adjacent node, or of itself.
type Neighbour struct {
	Node             int
	Bank, Seat       int                 // of those that are equally near a destination, the lowest bank shares the flows
	Rank             int                 // and where only one can, the lowest takes them
	Links            []int               // that lead to it, by their place in the graph
	Costs            Costs               // of those links
	Extra            int                 // the length of the shortest of them, less one
	Coordinates      []*embed.Coordinate // by tree
	protect.Fallback                     // under RRL
	Bridge           bool                // nothing else joins its side of the network to this one
	Mark, MarkBits   int                 // its place in the trail of a depth-first search
	Back             int                 // its port that leads to this node
	Leaf             bool                // it takes only the packets that are addressed to it

	plan   *Plan
	isSelf bool
}

// Table derives the table of a node.
func (p *Plan) Table(node int) *Table {
	t := &Table{
		Epoch:      p.Epoch,
		HopLimit:   p.HopLimit,
		Trees:      p.Trees,
		Rounds:     p.rounds(),
		SearchHops: p.searchHops,
		CleanFirst: p.has(search),
		ID:         wire.IDOf(p.Graph.Nodes[node].Name),
		Salt:       lots.Seed(p.Graph.Nodes[node].Name),
		Self:       p.describe(node),
		plan:       p,
	}
	t.Self.isSelf = true
	for port := range p.Graph.Neighbours(node) {
		t.Neighbours = append(t.Neighbours, p.describeNeighbour(node, port))
	}
	t.seat()
	if p.recipe.layered {
		for port, fallback := range protect.Fallbacks(p.Graph, p.blocks(), p.Embedding, node) {
			t.Neighbours[port].Fallback = fallback
		}
	}
	for _, i := range p.linksAt[node] {
		l := p.Graph.Links[i]
		port, _ := p.Graph.Port(node, l.A+l.B-node)
		t.Neighbours[port].addLink(i, cmp.Or(l.Cost, 1), p.lengthOf(i))
	}
	return t
}

func (p *Plan) describe(node int) Neighbour {
	n := Neighbour{Node: node, Coordinates: make([]*embed.Coordinate, len(p.Embedding)), plan: p}
	n.Leaf = p.Graph.Nodes[node].Leaf
	for i, tree := range p.Embedding {
		n.Coordinates[i] = &tree[node]
	}
	if p.marks != nil {
		n.Mark = p.marks[node]
		n.MarkBits = p.markBits(node)
	}
	return n
}

func (p *Plan) describeNeighbour(node, port int) Neighbour {
	n := p.describe(p.Graph.Neighbours(node)[port])
	n.Rank = embed.Rank(p.Graph, node, port)
	n.Back, _ = p.Graph.Port(n.Node, node)
	n.Bridge = p.has(search) && p.bridges()[topo.PairOf(node, n.Node)]
	return n
}

func (n *Neighbour) addLink(link int, cost float64, length int) {
	if len(n.Links) == 0 || length-1 < n.Extra {
		n.Extra = length - 1
	}
	n.Links = append(n.Links, link)
	n.Costs = append(n.Costs, cost)
}

// Costs are those of parallel links.
type Costs []float64

// InUse picks the links that carry traffic: the cheapest of those that are up.
func (c Costs) InUse(up []bool) []bool {
	least := math.Inf(1)
	for link, cost := range c {
		if up[link] {
			least = min(least, cost)
		}
	}
	used := slices.Clone(up)
	for link, cost := range c {
		used[link] = up[link] && cost == least
	}
	return used
}

// Links lists the node's links, by their place in the graph.
func (t *Table) Links() []int { return t.plan.linksAt[t.Self.Node] }

// Has reports whether the table's scheme has a mode.
func (t *Table) Has(mode bpf.Mode) bool { return t.plan.Has(mode) }

// Hubs returns the hubs that lead round the next node on the primary tree's path
// to a position, or nil if there is no way round.
func (t *Table) Hubs(position uint32) []bpf.Hub { return t.plan.planner().Hubs(t.Self.Node, position) }
