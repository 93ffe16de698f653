package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	chainRounds = 9
	// The ends cost the same on a short path and on a long one, so the
	// difference is that of the hops between.
	shortHops = 2
	longHops  = 8

	burstsInSample = 1000
	quietProbes    = 100 * time.Millisecond
	transferTime   = 300 * time.Millisecond
	trafficPort    = 5001
	jumboMTU       = 9000
)

// A Chain is the speed of one way to forward along eight veths.
type Chain struct {
	Name, About      string
	PacketsPerSecond Samples // small UDP packets, with both ends and every hop on one CPU
	NanosecondsAHop  Samples
	TCPBitsPerSecond Samples

	on func(node int) traffic.Host
}

// Chains measures Spinney, the kernel's forwarding with its offloads off and on, and Spinney with jumbo frames.
func Chains(ctx context.Context, options Options) (chains []Chain, err error) {
	p, err := plan.Open(fmt.Sprint("line:", longHops+1))
	if err != nil {
		return nil, err
	}
	l, err := quietLab(ctx, p, 0)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, l.Down()) }()
	jumboLab, err := quietLab(ctx, p, jumboMTU)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, jumboLab.Down()) }()
	jumboNode, err := jumboLab.Show(p.Graph.Nodes[1].Name)
	if err != nil {
		return nil, err
	}
	chains = []Chain{
		{Name: "spinney", About: "native XDP", on: func(node int) traffic.Host { return onLabNode(l, node) }},
		{Name: "kernel", About: "IP forwarding, a packet at a time"},
		{Name: "kernel-offloads", About: "IP forwarding; up to 64 KB cross as one, with no checksum"},
		{Name: "spinney-jumbo", About: fmt.Sprintf("%s XDP, at an MTU of 9,000", jumboNode.Mode), on: func(node int) traffic.Host { return onLabNode(jumboLab, node) }},
	}
	for i, offloads := range []bool{false, true} {
		n, errNew := newRoutedNetwork(p.Graph)
		if errNew != nil {
			return nil, errNew
		}
		defer func() { err = errors.Join(err, n.close()) }()
		if err := n.routeAlongLine(offloads); err != nil {
			return nil, err
		}
		chains[1+i].on = func(node int) traffic.Host { return n.hosts[node].Do }
	}
	rounds := cmp.Or(options.Rounds, chainRounds)
	for round := range rounds {
		for i := range chains {
			if err := chains[i].sample(ctx, p); err != nil {
				return nil, fmt.Errorf("measuring the chain %s: %w", chains[i].Name, err)
			}
		}
		options.report(round+1, rounds)
	}
	return chains, nil
}

// quietLab has few probes, since the kernel's chains have none to pay for.
func quietLab(ctx context.Context, p *plan.Plan, mtu int) (*lab.Lab, error) {
	g := *p.Graph
	g.MTU = mtu
	p, err := plan.New(&g, plan.Options{})
	if err != nil {
		return nil, err
	}
	return lab.Up(ctx, p, lab.Options{ProbeInterval: quietProbes})
}

func onLabNode(l *lab.Lab, node int) traffic.Host {
	name := l.Plan().Graph.Nodes[node].Name
	return func(f func() error) error { return l.Do(name, f) }
}

func pathBetween(p *plan.Plan, on func(node int) traffic.Host, from, to int, port uint16) traffic.Path {
	nodes := p.Graph.Nodes
	return traffic.Path{
		From:        on(from),
		To:          on(to),
		Source:      netip.AddrPortFrom(nodes[from].IPv4, port),
		Destination: netip.AddrPortFrom(nodes[to].IPv4, port),
	}
}

func (c *Chain) sample(ctx context.Context, p *plan.Plan) error {
	longPath := pathBetween(p, c.on, 0, longHops, trafficPort)
	times, err := traffic.Bursts(burstsInSample, pathBetween(p, c.on, 0, shortHops, trafficPort), longPath)
	if err != nil {
		return err
	}
	short := Samples(times[0]).Median()
	long := Samples(times[1]).Median()
	start := time.Now()
	bytes, err := traffic.Transfer(ctx, longPath, func(int64) bool { return time.Since(start) < transferTime })
	c.TCPBitsPerSecond = append(c.TCPBitsPerSecond, 8*float64(bytes)/time.Since(start).Seconds())
	c.PacketsPerSecond = append(c.PacketsPerSecond, float64(time.Second)/long)
	c.NanosecondsAHop = append(c.NanosecondsAHop, (long-short)/(longHops-shortHops))
	return err
}

func (n *routedNetwork) routeAlongLine(offloads bool) (err error) {
	nodes := n.graph.Nodes
	for link, w := range n.wires {
		for side, beyond := range [][]topo.Node{nodes[link+1:], nodes[:link+1]} {
			route := netlink.Route{
				Gw:  linkAddress(link, 1-side, false).Addr().AsSlice(),
				Src: nodes[link+side].IPv4.AsSlice(),
			}
			for _, node := range beyond {
				route.Dst = nic.IPNet(netip.PrefixFrom(node.IPv4, 32))
				err = errors.Join(err, w[side].Host.Do(func() error { return netlink.RouteAdd(&route) }))
			}
			if !offloads {
				err = errors.Join(err, w[side].Host.Do(func() error { return nic.StopOffloading(w[side].Interface) }))
			}
		}
	}
	return err
}
