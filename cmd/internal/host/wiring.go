package host

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Links gives the interfaces that lead to each neighbour, in place of the plan's.
type Links map[string][]string

// check refuses a name that is the node's neighbour in none of the plans.
func (l Links) check(node string, plans ...*planFile) error {
	for neighbour := range l {
		var err error
		found := slices.ContainsFunc(plans, func(p *planFile) bool {
			if p != nil {
				_, err = p.Graph.FindPair(node, neighbour)
			}
			return p != nil && err == nil
		})
		if !found {
			return fmt.Errorf("--link: %w", err)
		}
	}
	return nil
}

func (l Links) cable(p *plan.Plan, node string, link int) (cable agent.Cable, err error) {
	g := p.Graph
	self, _ := g.Lookup(node)
	this := g.Links[link]
	side := 0
	if this.B == self {
		side = 1
	}
	if this.Ends != nil {
		cable = agent.Cable{
			Interface: this.Ends[side].Interface,
			Local:     this.Ends[side].UDP,
			Remote:    this.Ends[1-side].UDP,
		}
	}
	parallel := 0
	for _, earlier := range g.Links[:link] {
		if topo.PairOf(earlier.A, earlier.B) == topo.PairOf(this.A, this.B) {
			parallel++
		}
	}
	neighbour := g.Nodes[this.A+this.B-self].Name
	if parallel < len(l[neighbour]) {
		cable.Interface = l[neighbour][parallel]
	}
	if cable.Interface == "" && !cable.Local.IsValid() {
		return cable, fmt.Errorf("the plan names no interface for a link to %q; give one with --link %q",
			neighbour, neighbour+"=IFACE")
	}
	return cable, nil
}
