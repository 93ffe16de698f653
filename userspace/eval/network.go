package eval

import (
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/protect"
)

// A network is a plan under one failure at a time.
type network struct {
	*linkState
	plan     *plan.Plan
	scenario int // counts the failures, for those who cache by them
	flow     flow

	// These are made when a packet first needs them.
	nodes  []*model.Node
	layers *protect.Layers
}

func newNetwork(p *plan.Plan) *network {
	return &network{linkState: newLinkState(p.Graph), plan: p, flow: usualFlow, nodes: make([]*model.Node, len(p.Graph.Nodes))}
}

func (net *network) node(n int) *model.Node {
	if net.nodes[n] == nil {
		net.nodes[n] = &model.Node{Table: net.plan.Table(n), Live: func(port int) bool { return net.live(n, port) }}
	}
	return net.nodes[n]
}
