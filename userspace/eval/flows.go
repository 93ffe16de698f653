package eval

import "net/netip"

const (
	firstPort = 1024
	portCount = 1<<16 - firstPort
)

// A flow is the UDP ports of a packet, which choose among equal paths.
type flow struct{ from, to uint16 }

var usualFlow = flow{FlowPort, FlowPort}

// sockets returns the ends of the network's present flow between two nodes.
func (net *network) sockets(src, dst int) (from, to netip.AddrPort) {
	nodes := net.plan.Graph.Nodes
	return netip.AddrPortFrom(nodes[src].IPv4, net.flow.from), netip.AddrPortFrom(nodes[dst].IPv4, net.flow.to)
}

// routeFlow is Route for a packet with other ports.
func (r *Router) routeFlow(src, dst int, f flow) (Route, error) {
	r.net.flow = f
	defer func() { r.net.flow = usualFlow }()
	return r.Route(src, dst)
}
