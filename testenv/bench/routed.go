package bench

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/userspace/topo"
)

// linkAddress is the address at one side of a numbered link.
func linkAddress(link, side int, ipv6 bool) netip.Prefix {
	if ipv6 {
		return netip.MustParsePrefix(fmt.Sprintf("fd00:%x::%d/64", link, 1+side))
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(link), byte(1 + side)}), 24)
}

// A routedNetwork is a planned graph in which the kernels forward IPv4. It has no
// routes yet.
type routedNetwork struct {
	graph  *topo.Graph
	fabric *fabric.Fabric
	hosts  []*fabric.Host
	wires  []fabric.Wire // by link
}

func newRoutedNetwork(g *topo.Graph) (_ *routedNetwork, err error) {
	n := &routedNetwork{graph: g}
	if n.fabric, err = fabric.New(""); err != nil {
		return nil, err
	}
	if err := n.build(); err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

func (n *routedNetwork) build() error {
	for _, node := range n.graph.Nodes {
		host, err := n.fabric.AddHost()
		if err != nil {
			return err
		}
		n.hosts = append(n.hosts, host)
		loopback := fabric.End{Host: host, Interface: "lo"}
		err = errors.Join(host.SetForwarding(true), loopback.AddAddress(netip.PrefixFrom(node.IPv4, 32)),
			host.Sysctl("ipv4/conf/all/rp_filter", "0"), host.Sysctl("ipv4/conf/default/rp_filter", "0"))
		if err != nil {
			return err
		}
	}
	for number, link := range n.graph.Links {
		w, err := n.fabric.Connect(n.hosts[link.A], n.hosts[link.B], ethernetMTU)
		if err != nil {
			return err
		}
		n.wires = append(n.wires, w)
		errNear := w[0].AddAddress(linkAddress(number, 0, false))
		errFar := w[1].AddAddress(linkAddress(number, 1, false))
		if err := errors.Join(errNear, errFar); err != nil {
			return err
		}
	}
	return nil
}

// close also ends the daemons on the hosts.
func (n *routedNetwork) close() (err error) {
	for _, w := range n.wires {
		err = errors.Join(err, w.Unsilence())
	}
	return errors.Join(err, fabric.Remove(n.hosts...), n.fabric.Remove())
}

// path follows the kernels' routes, and returns the links on the way.
func (n *routedNetwork) path(from, to int) (links []int, err error) {
	for at := from; at != to; {
		var routes []netlink.Route
		err := n.hosts[at].Do(func() (err error) {
			routes, err = netlink.RouteGet(n.graph.Nodes[to].IPv4.AsSlice())
			return err
		})
		if err != nil || len(routes) == 0 || routes[0].Gw.To4() == nil || len(links) > len(n.hosts) {
			return nil, fmt.Errorf("%q has no route that leads to %q", n.graph.Nodes[at].Name, n.graph.Nodes[to].Name)
		}
		number := int(routes[0].Gw.To4()[2])
		links = append(links, number)
		at = n.graph.Links[number].A + n.graph.Links[number].B - at
	}
	return links, nil
}

// routesToAll returns nil if a node's kernel has a route to each of some others.
func (n *routedNetwork) routesToAll(from int, nodes []int) error {
	return n.hosts[from].Do(func() error {
		for _, to := range nodes {
			if _, err := netlink.RouteGet(n.graph.Nodes[to].IPv4.AsSlice()); err != nil {
				return fmt.Errorf("%q has no route to %q", n.graph.Nodes[from].Name, n.graph.Nodes[to].Name)
			}
		}
		return nil
	})
}
