package eval

import (
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A network is a plan under one failure at a time.
type network struct {
	plan     *plan.Plan
	nodes    []*model.Node // made when a packet first needs them
	down     [][]bool      // by node and port; nil for a node that has lost no link
	touched  []int         // the nodes that have
	scenario int           // counts the failures, for those who cache by them

	searches int
	reached  []reach
}

func newNetwork(p *plan.Plan) *network {
	count := len(p.Graph.Nodes)
	return &network{plan: p, nodes: make([]*model.Node, count), down: make([][]bool, count), reached: make([]reach, count)}
}

func (net *network) node(n int) *model.Node {
	if net.nodes[n] == nil {
		net.nodes[n] = &model.Node{Table: net.plan.Table(n), Live: func(port int) bool { return net.live(n, port) }}
	}
	return net.nodes[n]
}

func (net *network) live(n, port int) bool { return net.down[n] == nil || !net.down[n][port] }

func (net *network) fail(failure Failure) {
	for _, n := range net.touched {
		net.down[n] = nil
	}
	net.touched = net.touched[:0]
	net.scenario++
	for _, link := range failure.Links {
		net.cut(link)
	}
	for _, n := range failure.Nodes {
		for _, neighbour := range net.plan.Graph.Neighbours(n) {
			net.cut(topo.Pair{n, neighbour})
		}
	}
}

func (net *network) cut(link topo.Pair) {
	g := net.plan.Graph
	for end, n := range link {
		if net.down[n] == nil {
			net.down[n], net.touched = make([]bool, len(g.Neighbours(n))), append(net.touched, n)
		}
		if port, linked := g.Port(n, link[1-end]); linked {
			net.down[n][port] = true
		}
	}
}

type reach struct{ search, side int }

// shortest searches from both ends, a level of the smaller frontier at a time.
// In a network with hubs the two meet long before either has seen much.
func (net *network) shortest(src, dst int) int {
	if src == dst {
		return 0
	}
	net.searches++
	net.reached[src], net.reached[dst] = reach{net.searches, 0}, reach{net.searches, 1}
	frontiers := [2][]int{{src}, {dst}}
	var next []int
	for hops := 1; len(frontiers[0]) > 0 && len(frontiers[1]) > 0; hops++ {
		side := 0
		if len(frontiers[1]) < len(frontiers[0]) {
			side = 1
		}
		for _, n := range frontiers[side] {
			for port, neighbour := range net.plan.Graph.Neighbours(n) {
				switch seen := &net.reached[neighbour]; {
				case !net.live(n, port):
				case seen.search != net.searches:
					*seen, next = reach{net.searches, side}, append(next, neighbour)
				case seen.side != side:
					return hops
				}
			}
		}
		frontiers[side], next = next, frontiers[side][:0]
	}
	return -1
}
