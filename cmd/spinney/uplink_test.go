package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// A twoProviders is a sealed branch that prefers its first, behind two NATs and with a strict reverse-path filter.
type twoProviders struct {
	hub, branch  *machine
	first, spare *provider
	flags        []string
}

func newTwoProviders(n *internet, more ...string) *twoProviders {
	s := &twoProviders{hub: n.hub, branch: n.machine("branch"), first: n.provider(), spare: n.provider()}
	s.first.serve(s.branch)
	s.spare.serve(s.branch)
	s.branch.beStrict()
	s.hub.beStrict()
	s.flags = append([]string{"--peer", hubAddress, "--uplink", "eth1", "--uplink", "eth2", "--cost", "eth2=50", "--seal", "udp"}, more...)
	s.hub.join(append(more, "--listen", "[::]")...)
	s.branch.join(s.flags...)
	s.awaitLinks(2)
	return s
}

func (s *twoProviders) awaitLinks(count int) {
	s.hub.Helper()
	s.branch.awaitLinksUp(count)
	s.hub.awaitLinksUp(count)
	settle(s.hub, s.branch)
}

func TestABranchWithTwoProviders(t *testing.T) {
	s := newTwoProviders(newInternet(t))
	lost := outages(s.branch, s.hub)
	losesNothing := func(during string) {
		t.Helper()
		if n := lost(); n != 0 {
			t.Errorf("%s: %d packets were lost", during, n)
		}
	}
	spareIsIdle := func() {
		t.Helper()
		before := s.branch.packetsOn("eth2")
		losesNothing("with both")
		if carried := s.branch.packetsOn("eth2") - before; carried != 0 {
			t.Errorf("the spare has carried %d packets", carried)
		}
	}
	spareIsIdle()

	s.first.fail()
	s.awaitLinks(1)
	lost()
	s.first.heal()
	s.awaitLinks(2)
	losesNothing("the way back")
	spareIsIdle()

	s.spare.fail()
	s.awaitLinks(1)
	s.spare.heal()
	s.awaitLinks(2)
	losesNothing("the spare's failure")

	s.branch.kill()
	s.branch.join(s.flags...)
	s.awaitLinks(2)
	losesNothing("a restart")
}

func TestSoakAProviderFailsSilently(t *testing.T) {
	site, _ := newSoakSite(t, 0)
	s := newTwoProviders(site.internet(), "--probe-misses", "3")
	lost := outages(s.branch, s.hub)
	for range 10 {
		var counts [3]int
		for i, change := range []func(){s.first.fail, s.first.heal, s.spare.fail} {
			change()
			s.awaitLinks(1 + i%2)
			counts[i] = lost()
		}
		s.spare.heal()
		s.awaitLinks(2)
		counts[2] += lost()
		t.Logf("lost %d as the first failed, %d on the way back, and %d for the spare", counts[0], counts[1], counts[2])
		if counts[0] > 100 || counts[1] > 0 || counts[2] > 0 {
			t.Fail()
		}
	}
}

func TestALinkFollowsTheKernelsRouteThereAndBack(t *testing.T) {
	n := newInternet(t)
	branch := n.machine("branch")
	n.provider().serve(branch)
	n.provider().serve(branch)
	n.hub.join("--listen", "[::]")
	branch.join("--peer", hubAddress)
	isBy := func(address string) {
		t.Helper()
		n.hub.awaitLinkTo(branch, address)
		branch.reaches(n.hub)
		n.hub.reaches(branch)
	}
	isBy("198.18.1.2")
	branch.run("ip", "route", "del", "default", "metric", "1")
	isBy("198.18.2.2")
	branch.run("ip", "route", "add", "default", "via", "10.101.1.1", "metric", "1")
	isBy("198.18.1.2")
	// The hub's hellos have still come in by a provider that no route led to.
	if failed := branch.status().Refused["handshake"]; failed > 1 {
		t.Errorf("%d handshakes have failed", failed)
	}
}

func TestAnUplinkIsWaitedForAndTheCauseIsShown(t *testing.T) {
	n := newInternet(t)
	branch := n.machine("branch")
	lost := n.machine("lost")
	n.hub.join("--listen", "[::]")
	lost.join("--peer", hubAddress, "--peer", "hub.invalid")
	lost.awaitTrouble("this host has no route to the peer " + hubAddress)
	lost.awaitTrouble("this host cannot look up the peer hub.invalid")
	branch.join("--peer", hubAddress, "--uplink", "eth1")
	branch.awaitTrouble("the uplink eth1 is not there yet")

	p := n.provider()
	p.fail()
	p.serve(branch)
	branch.awaitTrouble("the peer " + hubAddress + " has not answered by the uplink eth1")
	branch.run("ip", "route", "del", "default")
	branch.awaitTrouble("this host has no route to the peer " + hubAddress + " by the uplink eth1")

	// Only the source address leads to this table, as is usual with several providers.
	branch.run("ip", "route", "add", "default", "via", "10.101.1.1", "table", "7")
	branch.run("ip", "rule", "add", "from", "10.101.1.2", "lookup", "7")
	p.heal()
	if troubles := settle(branch, n.hub).Troubles; len(troubles) > 0 {
		t.Error(troubles)
	}
	branch.reaches(n.hub)
}

func TestANATGatewayJoinsAfterANodeBehindIt(t *testing.T) {
	n := newInternet(t)
	inner := n.machine("inner")
	gateway := n.provider()
	gateway.serve(inner)
	n.hub.join("--listen", "[::]")
	inner.join("--peer", hubAddress)
	settle(n.hub, inner)
	check := stream(inner, n.hub)
	gateway.join("--peer", hubAddress)
	settle(n.hub, inner, gateway.machine)
	check("the gateway's arrival")
	outages(gateway.machine, n.hub)
}

func TestTwoHostsThatOnlyCallEachOtherMeet(t *testing.T) {
	for name, rule := range map[string]string{"in the open": "", "behind firewalls": "ct state new drop;"} {
		t.Run(name, func(t *testing.T) {
			s, ms := newJoinedSite(t, "ab")
			w := s.connect(ms[0], ms[1])
			for i, m := range ms {
				m.run("nft", "table ip t { chain c { type filter hook input priority 0; meta l4proto udp iifname eth1 "+cmp.Or(rule, "accept;")+" }; }")
				fixture.Check(t, w[i].AddAddress(prefix(fmt.Sprintf("192.0.2.%d/24", 1+i))))
				m.join("--peer", fmt.Sprint("192.0.2.", 2-i))
			}
			settle(ms...)
			check := stream(ms[0], ms[1])
			for _, more := range [][]string{nil, {"--listen", "[::]"}} {
				ms[1].kill()
				ms[1].join(append(more, "--peer", "192.0.2.1")...)
				settle(ms...)
				check(fmt.Sprint("a restart with ", more))
			}
		})
	}
}

// The host has its address on lo. Either all comes in by one cable and leaves by the other, or both are spread.
func TestALinkWhoseDirectionsUseDifferentInterfaces(t *testing.T) {
	for name, c := range map[string]struct{ cable, own, far, out, back string }{
		"ipv4":      {"10.0.%d.%d/24", "192.0.2.1", "192.0.2.2", "via 10.0.1.2", "via 10.0.2.1"},
		"ipv6 ecmp": {"fc00:%d::%d/64", "2001:db8::1", "2001:db8::2", "nexthop via fc00:1::2 nexthop via fc00:2::2", "nexthop via fc00:1::1 nexthop via fc00:2::1"},
	} {
		t.Run(name, func(t *testing.T) {
			s, ms := newJoinedSite(t, "abr")
			a, b, router := ms[0], ms[1], ms[2]
			for cable := 1; cable <= 2; cable++ {
				w := s.connect(a, router)
				s.takeRedirected(w[1])
				fixture.Check(t, w[0].AddAddress(prefix(fmt.Sprintf(c.cable, cable, 1))))
				fixture.Check(t, w[1].AddAddress(prefix(fmt.Sprintf(c.cable, cable, 2))))
				fixture.Check(t, w[0].AddAddress(prefix("fe80::2/64")))
				fixture.Check(t, w[1].AddAddress(prefix("fe80::1/64")))
			}
			w := s.uplink(b, router, prefix(fmt.Sprintf(c.cable, 3, 0)).Masked().String())
			fixture.Check(t, w[0].AddAddress(prefix("fe80::2/64")))
			route := func(m *machine, text string) { m.run("ip", strings.Fields("route add "+text)...) }
			a.run("ip", "addr", "add", c.own, "dev", "lo")
			b.run("ip", "addr", "add", c.far, "dev", "lo")
			route(a, c.far+" "+c.out)
			route(router, c.own+" "+c.back)
			route(router, c.far+" via "+prefix(fmt.Sprintf(c.cable, 3, 2)).Addr().String())
			a.join("--listen", c.own)
			b.join("--listen", c.far, "--peer", c.own)
			settle(a, b)
			for port := range uint16(16) {
				path := between(b, b.status().IPv4.String(), a, a.status().IPv4.String())
				path.Source = netip.AddrPortFrom(path.Source.Addr(), 6000+port)
				path.Destination = netip.AddrPortFrom(path.Destination.Addr(), 7000+port)
				_, err := traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 10_000 })
				fixture.Check(t, err)
			}
		})
	}
}

func TestAProviderThatDropsCS6(t *testing.T) {
	n := newInternet(t)
	branch := n.machine("branch")
	p := n.provider()
	p.serve(branch)
	p.run("nft", "add rule ip t through ip dscp cs6 drop")
	n.hub.join("--listen", "[::]", "--control-dscp", "0")
	branch.join("--peer", hubAddress, "--control-dscp", "0")
	branch.await("the link is up", func(s host.Status) bool { return linksUp(s) == 1 })
	settle(n.hub, branch)
	branch.reaches(n.hub)
}

func TestBadUplinksAndPatternsAreRefused(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	spinney(t, "key", "-o", key).succeeds(t)
	for flags, want := range map[string]string{
		"--listen [::] --uplink eth1":          "none is given",
		"--peer a --uplink eth*":               "one interface",
		"--peer a --uplink eth1 --uplink eth1": "twice",
		"--peer a --uplink spinney0":           "Spinney's own",
		"--peer a --direct [":                  "a pattern such as",
		"--peer a --control-dscp 64":           "from 0 to 63",
	} {
		r := spinney(t, strings.Fields("join --key "+key+" "+flags)...)
		if r.status != 2 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: %+v", flags, r)
		}
	}
}
