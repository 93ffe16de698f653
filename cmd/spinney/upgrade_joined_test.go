package main

import (
	"net/netip"
	"os"
	"os/exec"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

func TestAJoinedNetworkUpgradesHostByHostWhilePlansChange(t *testing.T) {
	old := released(t, "71a799c")
	s, ms := newJoinedSite(t, "abcdnlr")
	a := ms[0]
	b := ms[1]
	c := ms[2]
	d := ms[3]
	late := ms[4]
	lan := ms[5]
	router := ms[6]
	hosts := ms[:4]
	s.connect(a, b)
	s.connect(b, c)
	s.connect(d, a)
	s.connect(late, b)
	s.uplink(c, router, "192.0.2.0/24")
	s.uplink(d, router, "198.51.100.0/24")
	s.attach(lan, a, "192.168.7.0/24")
	flags := map[*machine][]string{
		a: {"eth1", "eth2"},
		b: {"eth*"},
		c: {"eth1", "--listen", "192.0.2.2"},
		d: {"eth1", "--peer", "192.0.2.2"},
	}
	fixture.Check(t, os.Remove(s.key))
	fixture.Check(t, exec.Command(old, "key", "-o", s.key).Run())
	for _, m := range hosts {
		m.binary = old
		m.join(flags[m]...)
	}
	a.do("prefix", "add", "192.168.7.0/24").succeeds(t)
	for _, m := range hosts {
		m.awaitLinksUp(2)
	}
	settle(hosts...)
	checkHosts := stream(a, c)
	path := between(c, c.status().IPv4.String(), lan, "192.168.7.2")
	// The other streams have the usual port at both ends.
	path.Source = netip.AddrPortFrom(path.Source.Addr(), 5002)
	path.Destination = netip.AddrPortFrom(path.Destination.Addr(), 5002)
	toLAN, err := traffic.StartStream(t.Context(), path)
	fixture.Check(t, err)
	defer toLAN.Stop()
	check := func(during string) {
		t.Helper()
		checkHosts(during)
		if lost, err := toLAN.Lost(t.Context()); lost != 0 || err != nil {
			t.Fatalf("%s: %d packets for the prefix were lost; %v", during, lost, err)
		}
	}

	for _, m := range []*machine{b, c, a, d} {
		before := m.status()
		m.kill()
		m.binary = ""
		m.join(flags[m]...)
		after := settle(hosts...)
		if isLast := m == d; isLast {
			a.await("the features are on", func(s host.Status) bool { return len(s.Features) == 2 })
		} else if after.Plan != before.Plan || len(m.status().Features) != 0 {
			t.Errorf("the upgrade of %s has changed the plan of %+v to %+v", m.node, before, after)
		}
		if m.status().IPv4 != before.IPv4 {
			t.Errorf("the upgrade of %s has changed %+v to %+v", m.node, before, after)
		}
		for _, way := range []*machine{b, d} { // so that the streams take each way round
			way.do("drain").succeeds(t)
			way.do("drain", "--undo").succeeds(t)
		}
		if settle(hosts...).Plan == before.Plan {
			t.Error("the plan has not changed")
		}
		check("the upgrade of " + m.node)
	}

	late.binary = old
	late.join("eth*")
	if features := settle(ms[:5]...).Features; len(features) != 0 {
		t.Errorf("with a released host, the plan has %q", features)
	}
	reaches(between(late, late.status().IPv4.String(), lan, "192.168.7.2"), t)
	check("a released host's coming")
}
