package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	defaultPlan = "/etc/spinney/network.plan"
	defaultPort = 7746
	linkHelp    = "`NEIGHBOUR=IFACE`: the interface of a link, in place of the plan's (repeatable, also for parallel links)"
)

// A kind is how a host comes by its plans.
type kind int

const (
	planned kind = iota
	joined
	either // as the flags have it
)

// hostFlags are those of run, join and service.
type hostFlags struct {
	kind   kind
	set    *pflag.FlagSet
	chosen host.Options
	probes probeFlags
	areas  geocastFlags
	routes routingFlags

	links                       []string
	key, listen                 string
	interfaces, peers, prefixes []string
	seal, uplinks, direct       []string
	controlDSCP                 uint8
	mtu                         int
	keyLifetime                 time.Duration
}

func newHostFlags(k kind) *hostFlags {
	f := &hostFlags{kind: k, set: pflag.NewFlagSet("", pflag.ContinueOnError)}
	o := &f.chosen
	o.Agent.Mode = agent.Auto
	if k != joined {
		f.set.StringVar(&o.PlanFile, "plan", "",
			"the plan `FILE`; one that has not changed yields to the plans applied since")
		f.set.StringArrayVar(&f.links, "link", nil, linkHelp)
		f.areas.addKey(f.set)
	}
	if k != planned {
		f.set.StringVar(&f.key, "key", "", "this host's key `FILE`, or the network's")
		f.set.StringArrayVar(&f.interfaces, "interfaces", nil,
			"an `IFACE` or a pattern, on which to look for neighbours (repeatable)")
		f.set.StringVar(&f.listen, "listen", "",
			"take UDP links at this `ADDR[:PORT]`; [::] is every address, and the port is 7746 by default")
		f.set.StringArrayVar(&f.peers, "peer", nil, "make a UDP link to this `HOST[:PORT]`, which listens (repeatable)")
		f.set.StringArrayVar(&f.uplinks, "uplink", nil, "make a link to each peer by this `IFACE`, whichever the routes prefer (repeatable)")
		f.set.StringArrayVar(&f.direct, "direct", nil,
			"make sealed UDP links, through NATs, to the members whose names match this `PATTERN` (repeatable)")
		f.set.Uint8Var(&f.controlDSCP, "control-dscp", nic.NetworkControl, "mark probes and channels over UDP with this `DSCP`; 0 if a provider drops CS6")
		f.set.StringArrayVar(&f.prefixes, "prefix", nil, "a network behind this node, as a `CIDR` (repeatable)")
		f.set.IntVar(&f.mtu, "mtu", 0, "lower the whole network's MTU to `N`, for a link that is too narrow; a leaf lowers only its own")
		f.set.DurationVar(&f.keyLifetime, "key-lifetime", 2*time.Minute, "how often a sealed link's keys are replaced")
		f.set.StringVar(&o.HostsFile, "hosts-file", "", "keep the members' names in a marked block of this `FILE`, such as /etc/hosts")
		f.set.Lookup("interfaces").Hidden = k == joined // there they are the arguments
	}
	f.set.StringArrayVar(&f.seal, "seal", nil,
		"encrypt and authenticate the links on this `IFACE` or pattern, or with udp those over UDP (repeatable)")
	f.set.Lookup("seal").Hidden = k == planned // there it is only refused
	f.set.StringVar(&o.Agent.Node, "node", "", "this node's `NAME` (default: a host key's, or as last time, or the host name)")
	f.set.StringVar(&o.Metrics, "metrics", "", "serve Prometheus metrics on this `ADDRESS`, such as 127.0.0.1:9746")
	f.set.Var(oneOf(&o.Agent.Mode, agent.Auto, agent.Native, agent.Generic), "xdp-mode",
		"auto is native on each interface that can")
	f.set.BoolVar(&o.Agent.Displace, "replace-xdp", false, "take another XDP program off the node's interfaces")
	addStateDir(&o.Dir, f.set)
	f.routes.add(f.set, k)
	f.probes.add(f.set)
	f.areas.addForHost(f.set)
	return f
}

// with returns a copy of the flags that were given, to which a file can add.
func (f *hostFlags) with(interfaces []string) *hostFlags {
	all := newHostFlags(f.kind)
	f.set.VisitAll(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, repeatable := flag.Value.(pflag.SliceValue); repeatable {
			values = list.GetSlice()
		}
		for i := 0; flag.Changed && i < len(values); i++ {
			_ = all.set.Set(flag.Name, values[i]) // it has been parsed once
		}
	})
	for _, name := range interfaces {
		_ = all.set.Set("interfaces", name) // it takes any text
	}
	return all
}

func (f *hostFlags) options(log *slog.Logger) (o host.Options, err error) {
	o = f.chosen
	o.Version = version()
	o.Agent.Version = o.Version
	o.Agent.Log = log
	o.Agent.ProbeInterval = f.probes.interval
	o.Agent.ProbeMisses = f.probes.misses
	if err := f.probes.check(); err != nil {
		return o, err
	}
	if o.Agent.Routing, err = f.routes.routing(); err != nil {
		return o, err
	}
	if f.kind == joined || f.key != "" {
		f.areas.keyFile = "" // the network's key serves
		o.Join, err = f.membership(log)
	} else {
		o.Links, err = parseLinks(f.links)
		err = cmp.Or(err, f.refuse("needs a key, with which to join a network",
			"interfaces", "listen", "peer", "prefix", "import", "exit", "cost", "mtu", "key-lifetime",
			"uplink", "direct", "control-dscp", "hosts-file", "backup-prefix"),
			f.refuse("cannot go with a plan file, whose hosts share no secret; use `spinney join`, or WireGuard over spinney0", "seal"))
	}
	if err != nil {
		return o, err
	}
	if f.kind == either && o.Join == nil {
		o.PlanFile = cmp.Or(o.PlanFile, defaultPlan)
		o.Unattended = true
	}
	o.Agent.Geocast, err = f.areas.config()
	return o, err
}

func (f *hostFlags) refuse(why string, names ...string) error {
	for _, name := range names {
		if f.set.Changed(name) {
			return wrongCall{fmt.Errorf("the setting %s %s", name, why)}
		}
	}
	return nil
}

func (f *hostFlags) membership(log *slog.Logger) (m *agent.Membership, err error) {
	if f.key == "" {
		return nil, wrongCall{errors.New("--key is missing; ask for one from `spinney invite`, or start a new network with `spinney key -o FILE`")}
	}
	if err := f.refuse("is for a plan file, and cannot go with a key", "plan", "link", "geocast-key"); err != nil {
		return nil, err
	}
	m = &agent.Membership{Interfaces: f.interfaces, Peers: f.peers, Seal: f.seal, MTU: f.mtu, KeyLifetime: f.keyLifetime}
	m.Uplinks = f.uplinks
	m.Direct = f.direct
	m.ControlDSCP = &f.controlDSCP
	if m.Listen, err = parseListen(f.listen); err != nil {
		return nil, err
	}
	if m.Prefixes, err = parsePrefixes("--prefix", f.prefixes); err != nil {
		return nil, err
	}
	if err := f.routes.addTo(m); err != nil {
		return nil, err
	}
	key, exposed, err := netkey.Read(f.key)
	if err != nil {
		return nil, err
	}
	if exposed {
		log.Warn("every user of this host can read its key", "cure", "chmod 600 "+f.key)
	}
	m.Key = key.Marshal()
	if err := m.Check(cmp.Or(f.chosen.Agent.Node, m.Name(), "unnamed")); err != nil {
		return nil, wrongCall{err}
	}
	return m, nil
}

func parseListen(text string) (netip.AddrPort, error) {
	if text == "" {
		return netip.AddrPort{}, nil
	}
	if strings.HasPrefix(text, ":") && strings.Count(text, ":") == 1 {
		text = "[::]" + text
	}
	listen, err := netip.ParseAddrPort(text)
	if addr, noPort := netip.ParseAddr(strings.Trim(text, "[]")); noPort == nil {
		listen = netip.AddrPortFrom(addr, defaultPort)
	} else if err != nil || listen.Port() == 0 {
		return listen, wrongCall{fmt.Errorf("--listen takes an address of this host, or [::], with or without a port, and not %q", text)}
	}
	return netip.AddrPortFrom(listen.Addr().Unmap(), listen.Port()), nil
}

func parseLinks(flags []string) (host.Links, error) {
	links := host.Links{}
	for _, flag := range flags {
		at := strings.LastIndexByte(flag, '=')
		if at < 1 {
			return nil, wrongCall{fmt.Errorf("--link takes NEIGHBOUR=IFACE, not %q", flag)}
		}
		neighbour := flag[:at]
		iface := flag[at+1:]
		if err := topo.CheckInterfaceName(iface); err != nil {
			return nil, wrongCall{fmt.Errorf("--link: %w", err)}
		}
		links[neighbour] = append(links[neighbour], iface)
	}
	return links, nil
}
