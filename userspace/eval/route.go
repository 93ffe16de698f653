// Package eval routes packets across a planned network, through the model or
// through the XDP programs, and measures what becomes of them under failures.
package eval

import (
	"fmt"
	"net/netip"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
)

// FlowPort is the UDP port at both ends of the packets that are routed here. A
// real IPv4 packet between the same nodes with these ports takes the same path.
const FlowPort = 33434

// An Engine is what decides each hop.
type Engine string

// The engines.
const (
	Model Engine = "model" // the reference forwarder
	XDP   Engine = "xdp"   // the real programs, test-run in the kernel; needs root
)

// A Hop is a node that a packet reached.
type Hop struct {
	Node int
	Mode bpf.Mode // in which it left, or arrived if this is its last hop
}

// A Route is what became of one packet.
type Route struct {
	Hops   []Hop      // from the source on
	Reason bpf.Reason // for a drop at the last hop
}

// Delivered reports whether the packet arrived.
func (r Route) Delivered() bool { return r.Reason == bpf.DropNone }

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
}

// A Router routes packets one at a time, on any number of plans.
type Router struct {
	engine engine
	net    *network
}

// NewRouter starts an engine.
func NewRouter(e Engine) (*Router, error) {
	switch e {
	case Model:
		return &Router{engine: &modelEngine{}}, nil
	case XDP:
		engine, err := newXDPEngine()
		return &Router{engine: engine}, err
	default:
		return nil, fmt.Errorf("no engine is named %q; choose from %s, %s", e, Model, XDP)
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
}

// Route sends one packet. It ends because the hop limit falls at every hop.
func (r *Router) Route(src, dst int) (Route, error) {
	route := Route{Hops: append(make([]Hop, 0, 16), Hop{Node: src})}
	if src == dst {
		return route, nil // the host's kernel keeps it
	}
	if !r.net.plan.Connected(src, dst) {
		route.Reason = bpf.DropNoRoute // it is not in the source's directory
		return route, nil
	}
	s, err := r.engine.inject(r.net, src, dst)
	for ; err == nil && s.fate == bpf.FateSent; s, err = r.engine.transit(r.net, route.Hops[len(route.Hops)-1].Node) {
		here := &route.Hops[len(route.Hops)-1]
		here.Mode = s.mode
		route.Hops = append(route.Hops, Hop{r.net.plan.Graph.Neighbours(here.Node)[s.port], s.mode})
	}
	route.Reason = s.reason
	if last := route.Hops[len(route.Hops)-1].Node; err == nil && route.Delivered() && last != dst {
		err = fmt.Errorf("a packet for node %d was delivered to node %d", dst, last)
	}
	return route, err
}

// Shortest returns the hops of a shortest path that the failure leaves, or -1.
func (r *Router) Shortest(src, dst int) int { return r.net.shortest(src, dst) }

func socketOf(p *plan.Plan, node int) netip.AddrPort {
	return netip.AddrPortFrom(p.Graph.Nodes[node].IPv4, FlowPort)
}
