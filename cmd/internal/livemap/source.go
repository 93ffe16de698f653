// Package livemap serves a page that shows a running network: a lab's, or a host's.
package livemap

import (
	"context"

	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A Source is a network that can be looked at.
type Source interface {
	// Read is called by one goroutine at a time.
	Read(ctx context.Context) (Reading, error)
	// Trace follows a packet between two nodes of a reading.
	Trace(ctx context.Context, r Reading, from, to string) (Path, error)
}

// An Actor is a source whose network can be changed from the page.
type Actor interface {
	Act(ctx context.Context, a Action) error
}

// A Reading is a network at one moment.
type Reading struct {
	Title string
	Graph *topo.Graph    // in a lab, with the cables that the plan leaves out
	Plan  *plan.Plan     // the active one
	Nodes []agent.Status // of the nodes that can be asked
	// Survey asks every member. It is nil where that cannot be done, or need not be.
	Survey func(context.Context) (agent.Picture, error)
	// Routes visits the prefixes. It is nil where the graph has them all.
	Routes func(context.Context, func(agent.Route)) error

	picture *agent.Picture // what Survey said
}

// A Path is the way that a packet went.
type Path struct {
	Hops     []Hop  `json:"hops"`
	Dropped  string `json:"dropped"`  // the reason, or "" if it arrived
	Computed bool   `json:"computed"` // by the model, with no packet sent
}

// A Hop is a node, and the mode in which the packet left it.
type Hop struct {
	Node string `json:"node"`
	Mode string `json:"mode"`
}

// An Action befalls one node, the link between two, or with "heal" the whole network.
type Action struct {
	Verb        string   `json:"verb"` // fail, silence, impair or heal
	Nodes       []string `json:"nodes"`
	LossPercent float64  `json:"loss_percent"`
	DelayMS     float64  `json:"delay_ms"`
}

func pathOf(g *topo.Graph, route eval.Route) (p Path) {
	for _, hop := range route.Hops {
		p.Hops = append(p.Hops, Hop{g.Nodes[hop.Node].Name, hop.ModeName()})
	}
	if !route.Delivered() {
		p.Dropped = route.Reason.String()
	}
	return p
}
