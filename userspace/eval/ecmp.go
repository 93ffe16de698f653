package eval

import (
	"context"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// costTolerance lets 0.1 + 0.2 cost as much as 0.3.
const costTolerance = 1e-12

// An ecmp is the exact load of equal-cost multipath routing, in which each node splits what it
// has for a destination evenly among its next hops on the cheapest paths.
type ecmp struct {
	graph *topo.Graph
	load  [][]float64 // by node and port, outwards
}

// newECMP sends one unit between each pair that has a path.
func newECMP(ctx context.Context, g *topo.Graph, pairs []pair) (ecmp, error) {
	e := ecmp{g, make([][]float64, len(g.Nodes))}
	for n := range e.load {
		e.load[n] = make([]float64, len(g.Neighbours(n)))
	}
	sources := make([][]int, len(g.Nodes))
	for _, p := range pairs {
		sources[p.dst] = append(sources[p.dst], p.src)
	}
	for dst := 0; dst < len(sources) && ctx.Err() == nil; dst++ {
		if sources[dst] != nil {
			e.send(sources[dst], dst)
		}
	}
	return e, ctx.Err()
}

// send takes the farthest node first, so that each has all its traffic before it splits it.
func (e ecmp) send(sources []int, dst int) {
	held := make([]float64, len(e.graph.Nodes))
	for _, src := range sources {
		held[src]++
	}
	costs, order := e.graph.Cheapest(dst)
	emptied := make([]bool, len(e.graph.Nodes))
	for _, n := range slices.Backward(order[1:]) {
		emptied[n] = true
		if held[n] == 0 {
			continue
		}
		ports := e.nextHops(n, costs, emptied)
		share := held[n] / float64(len(ports))
		for _, port := range ports {
			e.load[n][port] += share
			held[e.graph.Neighbours(n)[port]] += share
		}
	}
}

// nextHops leaves out the nodes that are emptied, which over a very cheap link can seem as near,
// and any leaf but the destination.
func (e ecmp) nextHops(n int, costs []float64, emptied []bool) (ports []int) {
	for port, next := range e.graph.Neighbours(n) {
		if emptied[next] || e.graph.Nodes[next].Leaf && costs[next] > 0 {
			continue
		}
		back, _ := e.graph.Port(next, n) // the way that the search came
		if costs[next]+e.graph.Step(next, back) <= costs[n]*(1+costTolerance) {
			ports = append(ports, port)
		}
	}
	return ports
}

// measure returns the load of the busiest link, and of all together.
func (e ecmp) measure() (busiest, total float64) {
	for _, ports := range e.load {
		for _, load := range ports {
			busiest = max(busiest, load)
			total += load
		}
	}
	return busiest, total
}

// survivors returns a graph with the same nodes, and the links that a failure leaves.
func survivors(g *topo.Graph, failure Failure) (*topo.Graph, error) {
	state := newLinkState(g)
	state.fail(failure)
	down := func(l topo.Link) bool { return !state.linked(l.A, l.B) }
	return topo.New(g.Nodes, slices.DeleteFunc(slices.Clone(g.Links), down))
}
