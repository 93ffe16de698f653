package livemap

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/agent"
)

// details are what the page shows of a chosen node.
type details struct {
	IPv4        netip.Addr      `json:"ipv4"`
	IPv6        netip.Addr      `json:"ipv6"`
	Coordinates []string        `json:"coordinates"` // none if the plan lacks the node
	Counters    *agent.Counters `json:"counters"`    // null if the node cannot be asked
}

func detailsOf(r Reading, name string) (d details, err error) {
	n, err := r.Graph.Find(name)
	if err != nil {
		return d, err
	}
	found := r.Graph.Nodes[n]
	d = details{
		IPv4:        found.IPv4,
		IPv6:        found.IPv6,
		Coordinates: []string{},
	}
	if n, inPlan := r.Plan.Graph.Lookup(found.Name); inPlan {
		for _, tree := range r.Plan.Embedding {
			d.Coordinates = append(d.Coordinates, tree[n].String())
		}
	}
	if at := slices.IndexFunc(r.Nodes, func(s agent.Status) bool { return s.Node == found.Name }); at >= 0 {
		d.Counters = &r.Nodes[at].Counters
	}
	return d, nil
}

type tree struct {
	Roots []string `json:"roots"`
	Links []ends   `json:"links"`
}

// treeOf numbers the trees from 0, as `draw --tree` does.
func treeOf(r Reading, number int) (tree, error) {
	t := tree{Roots: []string{}, Links: []ends{}}
	if number < 0 || number >= len(r.Plan.Embedding) {
		return t, fmt.Errorf("the plan has trees 0 to %d", len(r.Plan.Embedding)-1)
	}
	names := namesOf(r.Plan.Graph)
	for n, coordinate := range r.Plan.Embedding[number] {
		if coordinate.Parent == nil {
			t.Roots = append(t.Roots, names[n])
		} else {
			t.Links = append(t.Links, endsOf(names[n], names[coordinate.Parent.Node]))
		}
	}
	return t, nil
}
