package plan

import (
	"math/rand/v2"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Table is one node's part of a plan, and all that it needs to forward in transit.
type Table struct {
	Epoch      uint16
	HopLimit   uint16
	Trees      int // that greedy routing uses
	ID         wire.NodeID
	Salt       uint32 // keeps this node's tie-breaks unlike its neighbours'
	Self       Neighbour
	Neighbours []Neighbour // by port

	plan *Plan
}

// A Neighbour is what a node knows of an adjacent node, or of itself.
type Neighbour struct {
	Node        int
	Links       int                 // in parallel
	Coordinates []*embed.Coordinate // by tree
}

// Counter is the place of the node's count in gravity-pressure's visit table.
func (n *Neighbour) Counter() int { return n.Node % bpf.VisitCounters }

// Table derives the table of a node.
func (p *Plan) Table(node int) *Table {
	describe := func(n int) Neighbour {
		coordinates := make([]*embed.Coordinate, len(p.Embedding))
		for i, tree := range p.Embedding {
			coordinates[i] = &tree[n]
		}
		return Neighbour{n, 1 + p.parallel[topo.PairOf(node, n)], coordinates}
	}
	t := &Table{
		Epoch: p.Epoch, HopLimit: p.HopLimit, Trees: p.Trees, ID: wire.IDOf(p.Graph.Nodes[node].Name),
		Salt: uint32(rand.NewPCG(uint64(node), 0).Uint64()) | 1, Self: describe(node), plan: p,
	}
	for _, n := range p.Graph.Neighbours(node) {
		t.Neighbours = append(t.Neighbours, describe(n))
	}
	return t
}

// Has reports whether the table's scheme has a mode.
func (t *Table) Has(mode bpf.Mode) bool { return t.plan.Has(mode) }

// Hubs returns the hubs that lead round the next node on the primary tree's path
// to a position, or nil if there is no way round.
func (t *Table) Hubs(position uint32) []bpf.Hub { return t.plan.planner().Hubs(t.Self.Node, position) }
