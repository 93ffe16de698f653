package main

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

const hubAddress = "203.0.113.2"

// An internet is a router that has a hub on it, and takes providers.
type internet struct {
	*site
	core, hub *machine
	providers int
}

func newInternet(t *testing.T) *internet {
	s, _ := newJoinedSite(t, "")
	return s.internet()
}

func (s *site) internet() *internet {
	n := &internet{site: s, core: s.machine("core"), hub: s.machine("hub")}
	s.uplink(n.hub, n.core, "203.0.113.0/24")
	return n
}

// A provider is a NAT that drops what nobody has asked for, and what comes from another's addresses.
type provider struct {
	*machine
	outside fabric.Wire
	number  int
	lans    int
}

func (n *internet) provider() *provider {
	n.providers++
	p := &provider{machine: n.machine(fmt.Sprint("provider-", n.providers)), number: n.providers}
	p.outside = n.uplink(p.machine, n.core, fmt.Sprintf("198.18.%d.0/24", p.number))
	p.translate("")
	p.beStrict()
	return p
}

func (p *provider) translate(options string) {
	p.run("nft", `flush ruleset; table ip t {
		chain out { type nat hook postrouting priority 100; oifname eth1 masquerade `+options+`; }
		chain in { type filter hook prerouting priority 0; iifname eth1 ct state new drop; }
		chain through { type filter hook forward priority 0; }
	}`)
}

// fail loses all packets, and tells nobody.
func (p *provider) fail() { p.run("nft", "add rule ip t through drop") }
func (p *provider) heal() { p.run("nft", "flush chain ip t through") }

// serve gives a machine one more interface, with a default route that it prefers less than those it has.
func (p *provider) serve(m *machine) fabric.Wire {
	p.lans++
	w := p.connect(m, p.machine)
	p.takeRedirected(w[1])
	start := fmt.Sprintf("10.%d.%d.", 100+p.number, p.lans)
	fixture.Check(p.T, p.SetForwarding(true))
	fixture.Check(p.T, w[0].AddAddress(prefix(start+"2/24")))
	fixture.Check(p.T, w[1].AddAddress(prefix(start+"1/24")))
	m.run("ip", "route", "add", "default", "via", start+"1", "metric", fmt.Sprint(p.number))
	return w
}

// renumber is what a provider does at night.
func (p *provider) renumber() (address string) {
	start := fmt.Sprintf("198.18.%d.", p.number)
	p.run("ip", "addr", "del", start+"2/24", "dev", "eth1")
	fixture.Check(p.T, p.outside[0].AddAddress(prefix(start+"9/24")))
	p.run("ip", "route", "replace", "default", "via", start+"1")
	fixture.Check(p.T, p.Do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }))
	return start + "9"
}

func (m *machine) beStrict() {
	m.run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
}

// linksTo returns those that are up.
func linksTo(s host.Status, name string) (links []agent.LinkStatus) {
	for _, n := range s.Neighbours {
		for _, l := range n.Links {
			if n.Name == name && l.State == agent.Up {
				links = append(links, l)
			}
		}
	}
	return links
}

func (m *machine) awaitLinkTo(other *machine, address string) {
	m.Helper()
	m.await("a link is up to "+address, func(s host.Status) bool {
		leadsThere := func(l agent.LinkStatus) bool { return l.Remote.Addr() == netip.MustParseAddr(address) }
		return s.Settled && slices.ContainsFunc(linksTo(s, other.node), leadsThere)
	})
}

func (m *machine) packetsOn(iface string) (packets uint64) {
	for _, n := range m.status().Neighbours {
		for _, l := range n.Links {
			if strings.HasPrefix(l.Interface, iface) {
				packets += l.Packets
			}
		}
	}
	return packets
}

// outages runs a stream each way. The function returns the most that either has lost since it was last called.
func outages(a, b *machine) (lost func() int) {
	a.Helper()
	var streams []*traffic.Stream
	for i, ends := range [][2]*machine{{a, b}, {b, a}} {
		path := between(ends[0], ends[0].status().IPv4.String(), ends[1], ends[1].status().IPv4.String())
		path.Source = netip.AddrPortFrom(path.Source.Addr(), uint16(6000+i))
		path.Destination = netip.AddrPortFrom(path.Destination.Addr(), uint16(7000+i))
		s, err := traffic.StartStream(a.Context(), path)
		fixture.Check(a.T, err)
		a.Cleanup(s.Stop)
		streams = append(streams, s)
	}
	return func() (most int) {
		a.Helper()
		for _, s := range streams {
			lost, err := s.Lost(a.Context())
			fixture.Check(a.T, err)
			most = max(most, lost)
		}
		return most
	}
}
