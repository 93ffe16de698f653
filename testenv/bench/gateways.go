package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const routersInLine = 3

// A Gateway is the cost of one way to carry packets from a LAN to another, through three routers.
type Gateway struct {
	Name, About string
	Nanoseconds Samples // that they add to a small packet's time over one cable
	KernelShare float64 // of the routers' hops, that a kernel's IP forwarding made
}

// A line is a host at each end, and routers between. Its links are numbered from the sender.
type line struct {
	hosts []*fabric.Host
	wires []fabric.Wire
}

// Gateways measures Spinney with its LANs in XDP and without, and the kernel's forwarding.
func Gateways(ctx context.Context, options Options) (gateways []Gateway, err error) {
	if err := privilege.Check("the benchmark", privilege.Lab); err != nil {
		return nil, err
	}
	r := &rig{}
	if r.fabric, err = fabric.New(""); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	lines, err := r.gatewayLines(ctx)
	if err != nil {
		return nil, fmt.Errorf("setting up the gateways: %w", err)
	}
	gateways = []Gateway{
		{Name: "spinney-lan", About: "with --lan at both gateways"},
		{Name: "spinney", About: "without, so that their kernels route the LANs"},
		{Name: "kernel", About: "IP forwarding, a packet at a time"},
	}
	var paths []traffic.Path
	for _, l := range lines {
		paths = append(paths, l.path())
	}
	rounds := cmp.Or(options.Rounds, chainRounds)
	for round := range rounds {
		times, err := traffic.Bursts(burstsInSample, paths...)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return nil, fmt.Errorf("measuring the gateways: %w", err)
		}
		cable := Samples(times[len(gateways)]).Median()
		for i := range gateways {
			gateways[i].Nanoseconds = append(gateways[i].Nanoseconds, Samples(times[i]).Median()-cable)
		}
		options.report(round+1, rounds)
	}
	for i := range gateways {
		forwarded, err := lines[i].forwarded()
		if err != nil {
			return nil, err
		}
		gateways[i].KernelShare = float64(forwarded) / float64(routersInLine*rounds*burstsInSample*traffic.BurstPackets)
	}
	return gateways, nil
}

// gatewayLines makes those of the Gateways, in their order, and then the bare cable.
func (r *rig) gatewayLines(ctx context.Context) (lines []*line, err error) {
	for _, routers := range []int{routersInLine, routersInLine, routersInLine, 0} {
		l, err := r.newLine(routers)
		if err != nil {
			return nil, err
		}
		lines = append(lines, l)
	}
	err = errors.Join(r.runSpinney(lines[0], true), r.runSpinney(lines[1], false), lines[2].addRoutes())
	for i := 0; i < len(lines) && err == nil; i++ {
		err = traffic.AwaitAnswer(ctx, lines[i].path(), time.Minute)
	}
	return lines, err
}

// newLine gives addresses to the LANs. Their hosts send whole packets, and take redirected frames, as on a real cable.
func (r *rig) newLine(routers int) (*line, error) {
	l := &line{}
	r.undo = append(r.undo, func() { _ = fabric.Remove(l.hosts...) })
	for i := range routers + 2 {
		host, err := r.fabric.AddHost()
		if err != nil {
			return nil, err
		}
		l.hosts = append(l.hosts, host)
		if i == 0 {
			continue
		}
		w, err := r.fabric.Connect(l.hosts[i-1], host, ethernetMTU)
		if err := errors.Join(err, host.SetForwarding(i <= routers)); err != nil {
			return nil, err
		}
		l.wires = append(l.wires, w)
	}
	err := l.address(0)
	if routers > 0 {
		err = errors.Join(err, l.address(routers))
	}
	for side, link := range []int{0, routers} {
		end := l.wires[link][side]
		err = errors.Join(err, end.Host.Do(func() error {
			route := &netlink.Route{Gw: linkAddress(link, 1-side, false).Addr().AsSlice()}
			return errors.Join(
				nic.StopOffloading(end.Interface),
				nic.SetFeatures(end.Interface, map[string]bool{"rx-gro": true}),
				netlink.RouteAdd(route))
		}))
	}
	return l, err
}

func (l *line) address(link int) error {
	w := l.wires[link]
	return errors.Join(w[0].AddAddress(linkAddress(link, 0, false)), w[1].AddAddress(linkAddress(link, 1, false)))
}

func (l *line) path() traffic.Path {
	last := len(l.wires) - 1
	return traffic.Path{
		From: l.hosts[0].Do, Source: netip.AddrPortFrom(linkAddress(0, 0, false).Addr(), trafficPort),
		To: l.hosts[last+1].Do, Destination: netip.AddrPortFrom(linkAddress(last, 1, false).Addr(), trafficPort),
	}
}

func (l *line) addRoutes() (err error) {
	for link := 1; link < routersInLine; link++ {
		err = errors.Join(err, l.address(link))
		for side, lan := range []int{routersInLine, 0} {
			route := &netlink.Route{
				Dst: nic.IPNet(linkAddress(lan, 0, false).Masked()),
				Gw:  linkAddress(link, 1-side, false).Addr().AsSlice(),
			}
			err = errors.Join(err, l.wires[link][side].Host.Do(func() error { return netlink.RouteAdd(route) }))
		}
	}
	return err
}

func (r *rig) runSpinney(l *line, inXDP bool) error {
	g, err := topo.Generate(fmt.Sprint("line:", routersInLine), 1)
	if err != nil {
		return err
	}
	lans := map[int]*fabric.End{0: l.wires[0][1], routersInLine - 1: l.wires[routersInLine][0]}
	g.Nodes[0].Prefixes = []netip.Prefix{linkAddress(0, 0, false).Masked()}
	g.Nodes[routersInLine-1].Prefixes = []netip.Prefix{linkAddress(routersInLine, 0, false).Masked()}
	p, err := plan.New(g, plan.Options{})
	if err != nil {
		return err
	}
	for node := range routersInLine {
		config := agent.Config{
			Node:          g.Nodes[node].Name,
			Namespace:     &l.hosts[node+1].Namespace,
			ProbeInterval: quietProbes,
		}
		config.Wiring = func(_ *plan.Plan, link int) (agent.Cable, error) {
			return agent.Cable{Interface: l.wires[link+1][node-link].Interface}, nil
		}
		if lan := lans[node]; lan != nil && inXDP {
			config.Routing.LANs = []string{lan.Interface}
		}
		a, err := agent.Start(config, agent.Plans{Active: p})
		if err != nil {
			return err
		}
		r.undo = append(r.undo, a.Close)
	}
	return nil
}

func (l *line) forwarded() (packets uint64, err error) {
	for _, host := range l.hosts {
		more, err := host.Forwarded()
		if err != nil {
			return 0, err
		}
		packets += more
	}
	return packets, nil
}
