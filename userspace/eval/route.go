// Package eval routes packets across a planned network, through the model or
// through the XDP programs, and measures what becomes of them under failures.
package eval

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// FlowPort is the UDP port at both ends of the packets that are routed here. A
// real IPv4 packet between the same nodes with these ports takes the same path.
const FlowPort = 33434

// A Hop is a node that a packet reached.
type Hop struct {
	Node int
	// Mode is that in which it left, or arrived if this is its last hop. It is below bpf.ModeCount, so
	// that it can index arrays. The depth-first search shows as pressure, whose place it takes.
	Mode       bpf.Mode
	State      int // the bytes of it that the header then had
	DepthFirst bool
}

// NewHop takes the mode of a header.
func NewHop(node int, mode bpf.Mode, state int) Hop {
	if mode == bpf.ModeDepthFirst {
		return Hop{Node: node, Mode: bpf.ModePressure, State: state, DepthFirst: true}
	}
	return Hop{Node: node, Mode: mode, State: state}
}

// ModeName names the mode that the header had.
func (h Hop) ModeName() string {
	if h.DepthFirst {
		return bpf.ModeDepthFirst.String()
	}
	return h.Mode.String()
}

// A Route is what became of one packet.
type Route struct {
	Hops   []Hop      // from the source on
	Reason bpf.Reason // for a drop at the last hop
}

// Delivered reports whether the packet arrived.
func (r Route) Delivered() bool { return r.Reason == bpf.DropNone }

// Cost adds up the route's links. Of parallel ones, it takes the cheapest.
func (r Route) Cost(g *topo.Graph) (cost float64) {
	for i := 1; i < len(r.Hops); i++ {
		cost += g.PathCost([]int{r.Hops[i-1].Node, r.Hops[i].Node})
	}
	return cost
}

// detour returns the hops from the one at which the packet left greedy mode.
func (r Route) detour() []Hop {
	if detector := slices.IndexFunc(r.Hops, func(hop Hop) bool { return hop.Mode != bpf.ModeGreedy }); detector >= 0 {
		return r.Hops[detector:]
	}
	return nil
}

// RecoversThrough reports whether the packet's detour has a node between its ends.
func (r Route) RecoversThrough(node int) bool { return passes(r.detour(), node) }

func passes(hops []Hop, node int) bool {
	return len(hops) > 2 && slices.ContainsFunc(hops[1:len(hops)-1], func(hop Hop) bool { return hop.Node == node })
}

// An engine holds one packet at a time.
type engine interface {
	// inject and transit give the packet to a node. They return the node's
	// decision and the packet's mode after it.
	inject(net *network, src, dst int) (step, error)
	transit(net *network, node int) (step, error)
	close()
}

type step struct {
	fate   bpf.Fate
	port   int
	reason bpf.Reason
	mode   bpf.Mode
	state  int
}

// A Router routes packets one at a time, on any number of plans.
type Router struct {
	Method
	engine engine
	net    *network
}

// NewRouter starts an engine.
func NewRouter(m Method) (*Router, error) {
	switch m.Engine {
	case Model, "":
		return &Router{Method: m, engine: &modelEngine{}}, nil
	case XDP:
		engine, err := newXDPEngine()
		return &Router{Method: m, engine: engine}, err
	default:
		return nil, fmt.Errorf("no engine is named %q; choose from %s, %s", m.Engine, Model, XDP)
	}
}

// Close stops the engine.
func (r *Router) Close() { r.engine.close() }

// Use sets the plan and the failure for the packets that follow.
func (r *Router) Use(p *plan.Plan, failure Failure) {
	if r.net == nil || r.net.plan != p {
		r.net = newNetwork(p)
	}
	r.net.fail(failure)
	r.net.scenario++
}

// Route sends one packet. It ends because the hop limit falls at every hop.
func (r *Router) Route(src, dst int) (Route, error) {
	switch err := r.Check(r.net.plan); {
	case err != nil:
		return Route{}, err
	case src == dst: // the host's kernel keeps it
		return Route{Hops: []Hop{{Node: src}}}, nil
	case !r.net.plan.Connected(src, dst): // it is not in the source's directory
		return Route{Hops: []Hop{{Node: src}}, Reason: bpf.DropNoRoute}, nil
	case r.net.plan.Disk != nil:
		return r.onDisk(src, dst), nil
	case r.ShortestPaths:
		return r.byShortestPaths(src, dst)
	case r.Global:
		return r.markedAtSource(src, dst)
	default:
		return r.walk(r.engine, src, dst)
	}
}

func (r *Router) walk(e engine, src, dst int) (Route, error) {
	route := Route{Hops: append(make([]Hop, 0, 16), Hop{Node: src})}
	s, err := e.inject(r.net, src, dst)
	for ; err == nil && s.fate == bpf.FateSent; s, err = e.transit(r.net, route.Hops[len(route.Hops)-1].Node) {
		here := &route.Hops[len(route.Hops)-1]
		*here = NewHop(here.Node, s.mode, s.state)
		route.Hops = append(route.Hops, NewHop(r.net.plan.Graph.Neighbours(here.Node)[s.port], s.mode, s.state))
	}
	route.Reason = s.reason
	if last := route.Hops[len(route.Hops)-1].Node; err == nil && route.Delivered() && last != dst {
		err = fmt.Errorf("a packet for node %d was delivered to node %d", dst, last)
	}
	return route, err
}

// Shortest returns the hops of a shortest path that the failure leaves, or -1.
func (r *Router) Shortest(src, dst int) int { return r.net.shortest(src, dst) }

// Cheapest returns the cost of the best path that the failure leaves, or -1. Where links
// have no costs, it is Shortest.
func (r *Router) Cheapest(src, dst int) float64 { return r.net.cheapest(src, dst) }
