package mesh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// newPlan grows trees for the members with the planner of plan files. It grows them afresh
// each time: kept trees lengthen paths, and to renumber loses no packet.
func newPlan(members []*Member, terms Terms, epoch uint16, wave WaveID) (*Plan, error) {
	g, _, err := graphOf(members, func(m *Member) topo.Node { return topo.Node{Name: m.Host.String()} })
	if err != nil {
		return nil, err
	}
	known := forwardedBy(terms.Features)
	grown, err := plan.New(g, plan.Options{Features: cmp.Or(strings.Join(known, ","), "none")})
	if err != nil {
		return nil, err
	}
	for node, m := range members {
		for _, tree := range grown.Embedding {
			toParent := 0
			if parent := tree[node].Parent; parent != nil {
				toParent = 1 + slices.IndexFunc(m.Links, func(a Adjacency) bool {
					return a.Peer == members[parent.Node].Host
				})
			}
			m.Parents = append(m.Parents, uint16(toParent))
		}
	}
	return sealPlan(epoch, wave, members, terms), nil
}

// An Expanded plan is one that tables can be made from. Its nodes are the members, in order.
type Expanded struct {
	*plan.Plan
	Links []ids.Link // by their place in the graph
}

// Expand numbers the plan's trees, and checks that they are trees of its graph.
func (p *Plan) Expand(pools Pools) (Expanded, error) {
	g, links, err := graphOf(p.Members, func(m *Member) topo.Node {
		node := topo.Node{Name: m.Name, IPv4: m.IPv4, IPv6: pools.IPv6For(m.Name)}
		if m.Absence != Present {
			node.Name += " (" + m.Host.String() + ")" // another member may have its name
		}
		return node
	})
	if err != nil {
		return Expanded{}, err
	}
	parents, err := parentsOf(p.Members)
	if err != nil {
		return Expanded{}, err
	}
	expanded, err := plan.FromParentsWith(g, p.Epoch, parents, forwardedBy(p.Features))
	return Expanded{expanded, links}, err
}

func numbersOf(members []*Member) map[ids.Host]int {
	numbers := make(map[ids.Host]int, len(members))
	for node, m := range members {
		numbers[m.Host] = node
	}
	return numbers
}

func graphOf(members []*Member, describe func(*Member) topo.Node) (g *topo.Graph, order []ids.Link, err error) {
	numbers := numbersOf(members)
	nodes := make([]topo.Node, len(members))
	var links []topo.Link
	for node, m := range members {
		nodes[node] = describe(m)
		nodes[node].Drained = m.Drained
		nodes[node].Leaf = m.Leaf
		for _, a := range m.Links {
			peer, found := numbers[a.Peer]
			if !found {
				return nil, nil, fmt.Errorf("%q has a link to a host that is no member", m.Name)
			}
			if node < peer {
				links = append(links, topo.Link{A: node, B: peer, Cost: a.Cost.Value})
				order = append(order, a.Link)
			}
		}
	}
	g, err = topo.New(nodes, links)
	return g, order, err
}

// parentsOf returns each node's parent, by tree.
func parentsOf(members []*Member) ([][]int, error) {
	numbers := numbersOf(members)
	parents := make([][]int, len(members[0].Parents))
	for _, m := range members {
		if len(m.Parents) != len(parents) {
			return nil, fmt.Errorf("%q is in %d of the %d trees", m.Name, len(m.Parents), len(parents))
		}
		for tree, link := range m.Parents {
			parent := embed.NoParent
			if link > 0 {
				parent = numbers[m.Links[link-1].Peer]
			}
			parents[tree] = append(parents[tree], parent)
		}
	}
	return parents, nil
}
