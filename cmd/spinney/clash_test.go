package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

// awaitWays waits until the kernel sends each address by its interface.
func (m *machine) awaitWays(interfaces map[string]string) {
	m.Helper()
	for address, name := range interfaces {
		fixture.Eventually(m.T, fmt.Sprintf("%s sends to %s by %s", m.node, address, name), func() bool {
			return strings.Contains(m.ip("route get "+address), " dev "+name+" ")
		})
	}
}

// awaitOverlaps waits until there is one warning for each text, and no other.
func (m *machine) awaitOverlaps(texts ...string) {
	m.Helper()
	m.await(fmt.Sprintf("the warnings are %q", texts), func(s host.Status) bool {
		return s.Overlaps == nil && texts == nil || s.Overlaps != nil && slices.EqualFunc(s.Overlaps.Warnings, texts, strings.Contains)
	})
}

// usePool gives the site a key with this pool, and returns its pool of IPv6.
func (s *site) usePool(ipv4 string) netip.Prefix {
	s.key = filepath.Join(s.dir, "pool.key")
	return decode[keySummary](s.T, spinney(s.T, "key", "--ipv4", ipv4, "-o", s.key, "--json")).IPv6
}

func TestAHostKeepsItsOwnNetworksAsTheyComeAndGo(t *testing.T) {
	t.Parallel()
	for _, table := range []string{"main", "50"} {
		t.Run(table, func(t *testing.T) {
			s, all := newJoinedSite(t, "abr")
			a := all[0]
			b := all[1]
			router := all[2]
			s.connect(a, b)
			s.attach(a, router, "192.168.0.0/23", "2001:db8:1::/64")
			a.ip("rule add lookup 50")
			a.ip("-6 rule add lookup 50")
			a.join("eth1", "--table", table)
			b.join("eth1")
			b.do("prefix", "add", "192.168.0.0/24", "192.168.1.0/25", "192.168.1.128/25", "2001:db8:1::/80",
				"10.5.1.0/24", "172.16.0.0/12", "2001:db8:5:1::/64").succeeds(t)
			const inside = "gets no route: 192.168.0.0/24 (in 192.168.0.0/23 on eth2), "
			a.awaitOverlaps(inside)
			remote := map[string]string{"10.5.1.1": "spinney0", "172.17.0.2": "spinney0", "2001:db8:5:1::1": "spinney0"}
			a.awaitWays(remote)
			reaches(between(a, "192.168.0.2", router, "192.168.0.1"), t)
			reaches(between(a, "2001:db8:1::2", router, "2001:db8:1::1"), t)
			if shown := a.do("show").succeeds(t); !strings.Contains(shown, "on eth2) and 1 more\n") {
				t.Error(shown)
			}
			a.awaitLog(inside)

			s.connect(a, router)
			a.ip("address add 10.5.0.1/16 dev eth3")
			a.ip("address add 172.17.0.1/16 dev eth3")
			a.ip("address add 2001:db8:5::1/48 dev eth3 nodad")
			a.awaitWays(map[string]string{"10.5.1.1": "eth3", "172.17.0.2": "eth3", "2001:db8:5:1::1": "eth3", "172.18.0.1": "spinney0"})
			a.awaitOverlaps("and 3 more", "172.16.0.0/12 (by 172.17.0.0/16 on eth3)")

			a.ip("link del eth3")
			a.awaitWays(remote)
			a.awaitOverlaps("and 1 more")
			if strings.Contains(a.log(), "another program") {
				t.Error("it blames another program")
			}
		})
	}
}

// XDP would send the second LAN's packets for the first to the other node.
func TestAGatewayKeepsItsLANsJoinedWhenAPrefixLiesInOne(t *testing.T) {
	s, all := newJoinedSite(t, "abxy")
	a := all[0]
	b := all[1]
	s.connect(a, b)
	s.attach(all[2], a, "192.168.0.0/23")
	s.attach(all[3], a, "192.168.8.0/24")
	a.join("eth1", "--lan", "eth3")
	b.join("eth1")
	a.await("XDP routes the LAN", func(s host.Status) bool { return s.Gateway != nil && s.Gateway.LANs[0].XDP })
	b.do("prefix", "add", "192.168.0.0/24").succeeds(t)
	a.awaitOverlaps("gets no route")
	reaches(between(all[3], "192.168.8.2", all[2], "192.168.0.2"), t)
}

func TestAPoolTakesNoMoreOfAHostsNetworkThanItMust(t *testing.T) {
	s, all := newJoinedSite(t, "abr")
	a := all[0]
	b := all[1]
	router := all[2]
	pool := s.usePool("10.200.0.0/16")
	lan := netip.PrefixFrom(pool.Addr(), 32).Masked()
	s.connect(a, b)
	s.attach(a, router, "10.0.0.0/8", lan.String())
	a.join("eth1")
	b.join("eth1")
	far := settle(b, a)
	a.awaitOverlaps(fmt.Sprintf("10.200.0.0/16 (in 10.0.0.0/8 on eth2), %s (in %s on eth2)", pool, lan))
	a.reaches(b)
	a.awaitWays(map[string]string{far.IPv6.String(): "spinney0", "10.200.0.0": "eth2", pool.Addr().Next().String(): "eth2"})

	a.ip("neighbour add " + far.IPv4.String() + " lladdr 02:00:00:00:00:01 dev eth2")
	a.awaitWays(map[string]string{far.IPv4.String(): "eth2"})

	a.ip("address flush dev eth2")
	a.ip("address add 10.200.7.1/24 dev eth2")
	a.awaitOverlaps("hides any node that has an address in it: 10.200.0.0/16 (by 10.200.7.0/24 on eth2)")
	a.awaitWays(map[string]string{"10.200.0.0": "spinney0"})
}

func TestAPoolCapturesNoUDPLink(t *testing.T) {
	s, all := newJoinedSite(t, "abr")
	a := all[0]
	hub := all[1]
	s.usePool("10.0.0.0/8")
	s.uplink(a, all[2], "192.0.2.0/28")
	s.uplink(hub, all[2], "10.0.0.0/30")
	hub.join("--listen", "[::]")
	a.join("--peer", "10.0.0.2")
	a.awaitWays(map[string]string{"10.0.0.2": "eth1", "10.0.0.3": "spinney0"})
	settle(a, hub)
	a.reaches(hub)
}

func TestAListenerNamesTheFilterThatDropsItsCallers(t *testing.T) {
	t.Parallel()
	for name, announced := range map[string]string{"wide": "128.0.0.0/1", "narrow": "192.0.2.16/28"} {
		t.Run(name, func(t *testing.T) {
			s, all := newJoinedSite(t, "lxar")
			listener := all[0]
			gateway := all[1]
			caller := all[2]
			s.uplink(listener, all[3], "192.0.2.0/28")
			s.uplink(caller, all[3], "192.0.2.16/28")
			s.connect(listener, gateway)
			fixture.Check(t, listener.Sysctl("ipv4/conf/eth1/rp_filter", "0"))
			fixture.Check(t, listener.Sysctl("ipv4/conf/all/rp_filter", "1"))
			listener.join("eth2", "--listen", "[::]")
			gateway.join("eth1", "--prefix", announced)
			listener.awaitWays(map[string]string{"192.0.2.18": "spinney0"})
			const cure = "sysctl -w net/ipv4/conf/eth1/rp_filter=2"
			if name == "wide" {
				listener.awaitOverlaps(cure)
			}
			caller.join("--peer", "192.0.2.2")
			listener.awaitOverlaps(cure)
			fixture.Check(t, listener.Sysctl("ipv4/conf/eth1/rp_filter", "2"))
			settle(listener, gateway, caller)
			listener.awaitOverlaps()
		})
	}
}

func TestANewMetricLeavesNoOldRoutes(t *testing.T) {
	s, all := newJoinedSite(t, "ab")
	a := all[0]
	b := all[1]
	s.connect(a, b)
	a.join("eth1")
	b.join("eth1", "--prefix", "10.1.0.0/24", "--prefix", "2001:db8:1::/64")
	awaitMetric := func(metric string) {
		fixture.Eventually(t, "two pools and two prefixes have the metric "+metric, func() bool {
			routes := a.ip("route show table all proto 83")
			return strings.Count(routes, "\n") == 4 && strings.Count(routes, " metric "+metric+" ") == 4
		})
	}
	awaitMetric("4096")
	settle(a, b)
	check := stream(a, b)
	a.kill()
	a.join("eth1", "--metric", "3523215360")
	awaitMetric("3523215360")
	check("the change of metric")
	a.ip("route del 10.1.0.0/24")
	awaitMetric("3523215360")
	a.kill()
	a.join("eth1")
	awaitMetric("4096")
	a.do("join", "eth1", "--key", s.key, "--metric", "100").fails(t, 2, "at least 4096")
}
