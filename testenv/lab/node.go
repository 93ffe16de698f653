package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/spinney-net/spinney/userspace/agent"
)

// Do calls f in a node's network namespace. The sockets and processes that f
// makes stay on the node; the goroutines that it starts are not on it.
func (l *Lab) Do(node string, f func() error) error {
	n, err := l.node(node)
	if err != nil {
		return err
	}
	return n.host.Do(f)
}

// Listen is net.Listen on a node.
func (l *Lab) Listen(node, network, address string) (listener net.Listener, err error) {
	err = l.Do(node, func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// Dial connects from a node to an address such as "Seattle:80". The host is a
// node's name or an IP address; a name means IPv6 if the network does.
func (l *Lab) Dial(ctx context.Context, node, network, address string) (conn net.Conn, err error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addr, err := netip.ParseAddr(host)
	if err != nil {
		if addr, err = l.addressOf(host, network == "tcp6" || network == "udp6"); err != nil {
			return nil, fmt.Errorf("dialling %s: %w", address, err)
		}
	}
	err = l.Do(node, func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(addr.String(), port))
		return err
	})
	return conn, err
}

func (l *Lab) addressOf(name string, ipv6 bool) (netip.Addr, error) {
	p := l.Plan()
	if p == nil {
		return netip.Addr{}, errDown
	}
	n, err := p.Graph.Find(name)
	if ipv6 {
		return p.Graph.Nodes[n].IPv6, err
	}
	return p.Graph.Nodes[n].IPv4, err
}

// Show returns a node's neighbours, link states and counters.
func (l *Lab) Show(node string) (agent.Status, error) {
	l.shape.RLock()
	defer l.shape.RUnlock()
	n, err := l.find(node)
	if err != nil {
		return agent.Status{}, err
	}
	return n.agent.Status()
}

// Capture calls a listener, which must not block, with each frame that a node
// sends, delivers or drops, until it is stopped.
func (l *Lab) Capture(node string, listener func(agent.Frame)) (stop func(), err error) {
	l.shape.RLock()
	defer l.shape.RUnlock()
	n, err := l.find(node)
	if err != nil {
		return nil, err
	}
	return n.agent.Capture(listener)
}
