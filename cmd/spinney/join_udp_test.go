package main

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

func TestTwoNodesBehindOneNATAndAChangeOfAddress(t *testing.T) {
	s, ms := newJoinedSite(t, "habnr")
	hub := ms[0]
	a := ms[1]
	b := ms[2]
	nat := ms[3]
	internet := ms[4]
	hubs := s.uplink(hub, internet, "203.0.113.0/24")
	outside := s.uplink(nat, internet, "198.51.100.0/24")
	s.uplink(a, nat, "192.168.1.0/24")
	s.uplink(b, nat, "192.168.2.0/24")
	masquerade := func(as string) {
		nat.run("nft", "flush ruleset; add table ip t; add chain ip t c { type nat hook postrouting priority 100; }; add rule ip t c oifname eth1 snat to "+as)
	}
	masquerade("198.51.100.2")
	hub.join("--listen", "[::]")
	a.join("--peer", "203.0.113.2")
	b.join("--peer", "203.0.113.2:7746")
	status := settle(hub, a, b)
	x := status.Neighbours[0].Links[0].Remote
	y := status.Neighbours[1].Links[0].Remote
	if x.Addr() != y.Addr() || x == y {
		t.Errorf("the hub sees %s and %s", x, y)
	}
	if log := hub.log(); strings.Contains(log, "refused a control message") {
		t.Error(log)
	}
	check := stream(a, b)
	for _, restart := range []func(){
		func() { hub.kill(); hub.join("--listen", "[::]") },
		func() { a.kill(); a.join("--peer", "203.0.113.2") },
	} {
		restart()
		settle(hub, a, b)
		check("a restart")
	}

	// The NAT gets another address, and its old bindings go with the old one.
	move := func(e *fabric.End, from, to, gateway string) {
		m := map[*fabric.Host]*machine{hub.Host: hub, nat.Host: nat}[e.Host]
		m.run("ip", "addr", "del", from+"/24", "dev", e.Interface)
		fixture.Check(t, e.AddAddress(prefix(to+"/24")))
		m.run("ip", "route", "replace", "default", "via", gateway)
	}
	masquerade("198.51.100.9")
	move(outside[0], "198.51.100.2", "198.51.100.9", "198.51.100.1")
	fixture.Check(t, nat.Do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }))
	hub.await("both links have moved", func(s host.Status) bool {
		return linksUp(s) == 2 && !strings.Contains(fmt.Sprint(s.Neighbours), "198.51.100.2")
	})
	settle(hub, a, b)
	hub.reaches(b)

	// A host that is reachable is told of its peer's move by the peer itself.
	c := s.machine("c")
	s.uplink(c, internet, "192.0.2.0/24")
	c.join("--peer", "203.0.113.2")
	settle(hub, a, b, c)
	move(hubs[0], "203.0.113.2", "203.0.113.7", "203.0.113.1")
	c.await("the link has moved", func(s host.Status) bool {
		return linksUp(s) == 1 && strings.Contains(fmt.Sprint(s.Neighbours), "203.0.113.7")
	})
	settle(hub, c)
	c.reaches(hub)
}

func TestUDPOverIPv6BesideEthernetOnOneInterface(t *testing.T) {
	s, ms := newJoinedSite(t, "ab")
	a := ms[0]
	b := ms[1]
	w := s.connect(a, b)
	fixture.Check(t, w[0].AddAddress(prefix("2001:db8::1/64")))
	fixture.Check(t, w[1].AddAddress(prefix("2001:db8::2/64")))
	a.join("eth1", "--listen", "[2001:db8::1]:7000")
	b.join("eth1", "--listen", "[::]", "--peer", "[2001:db8::1]:7000")
	a.awaitLinksUp(2)
	settle(a, b)
	for port := range uint16(32) {
		path := between(a, a.status().IPv4.String(), b, b.status().IPv4.String())
		path.Source = netip.AddrPortFrom(path.Source.Addr(), 6000+port)
		path.Destination = netip.AddrPortFrom(path.Destination.Addr(), 7000+port)
		_, err := traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 10_000 })
		fixture.Check(t, err)
	}
	for _, l := range a.status().Neighbours[0].Links {
		if l.Packets == 0 {
			t.Errorf("%+v carried nothing", l)
		}
	}
	// Without the --peer, the link goes, though both still listen.
	b.kill()
	b.join("eth1", "--listen", "[::]")
	a.awaitLinksUp(1)
}
