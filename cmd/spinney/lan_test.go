package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/traffic"
)

func (m *machine) awaitLAN(inXDP bool) host.Status {
	m.Helper()
	return m.await("its LAN is routed as it should be", func(s host.Status) bool {
		return s.Gateway.LANs[0].XDP == inXDP
	})
}

func (m *machine) forwarded() uint64 {
	count, err := m.Forwarded()
	fixture.Check(m.T, err)
	return count
}

// lans has left behind a, on a veth as it comes, and right behind c, on one that takes redirected frames.
func lans(t *testing.T, joined bool) (a, c, left, right *machine) {
	s := newSite(t, ethernetLine)
	s.key = s.dir + "/key"
	spinney(t, "key", "-o", s.key).succeeds(t)
	a = s.machine("a")
	c = s.machine("c")
	left = s.machine("left")
	right = s.machine("right")
	b := s.machine("b")
	s.connect(a, b)
	s.connect(b, c)
	s.attach(left, a, "10.1.0.0/24", "2001:db8:1::/64")
	s.attach(right, c, "203.0.113.0/24", "2001:db8:3::/64")
	fixture.Check(t, right.Do(func() error { return nic.SetFeatures("eth1", map[string]bool{"rx-gro": true}) }))
	if joined {
		a.join("eth*", "--lan", "eth2", "--prefix", "10.1.0.0/24", "--prefix", "2001:db8:1::/64")
		b.join("eth*")
		c.join("eth*", "--lan", "eth2", "--prefix", "203.0.113.0/24", "--prefix", "2001:db8:3::/64")
		settle(a, b, c)
	} else {
		a.start("--lan", "eth2")
		b.start()
		c.start("--lan", "eth2")
	}
	a.awaitLAN(true)
	c.awaitLAN(true)
	reaches(between(left, "10.1.0.2", right, "203.0.113.2"), t)
	reaches(between(right, "2001:db8:3::2", left, "2001:db8:1::2"), t)
	return a, c, left, right
}

func TestLANsTalkPastTheKernel(t *testing.T) {
	t.Parallel()
	for _, joined := range []bool{false, true} {
		t.Run(fmt.Sprint("joined ", joined), func(t *testing.T) {
			a, c, left, right := lans(t, joined)
			before := a.forwarded() + c.forwarded()
			// The LANs' MTU is more than the network's, and their senders leave checksums to hardware.
			for _, path := range []traffic.Path{between(left, "10.1.0.2", right, "203.0.113.2"), between(right, "2001:db8:3::2", left, "2001:db8:1::2")} {
				_, err := traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 16<<20 })
				fixture.Check(t, err)
			}
			byKernel := a.forwarded() + c.forwarded() - before
			for _, m := range []*machine{a, c} {
				if g := m.status().Gateway; min(g.FromLAN, g.ToLAN) < 10_000 || byKernel > (g.FromLAN+g.ToLAN)/100 {
					t.Errorf("%s: %+v, and the kernels forwarded %d", m.node, g, byKernel)
				}
			}
			reaches(between(left, "10.1.0.2", c, c.status().IPv4.String()), t)
			reaches(between(left, "10.1.0.2", a, "10.1.0.1"), t)
		})
	}
}

func TestAGatewayIsAHop(t *testing.T) {
	_, _, left, _ := lans(t, false)
	ping := func(flags string) string {
		return left.run("sh", "-c", fixture.NeedProgram(t, "ping")+" -c1 -W20 "+flags+" || true")
	}
	for flags, want := range map[string]string{
		"203.0.113.2":               "ttl=62",
		"2001:db8:3::2":             "ttl=62",
		"-t1 203.0.113.2":           "From 10.1.0.1 icmp_seq=1 Time to live exceeded",
		"-t2 203.0.113.2":           "Time to live exceeded",
		"-t1 2001:db8:3::2":         "Time exceeded",
		"-Mdont -s1450 203.0.113.2": "1458 bytes from", // in fragments
		"-Mdo -s1450 203.0.113.3":   "Frag needed",
		"203.0.113.9":               "Destination Host Unreachable",
	} {
		if flags == "-Mdont -s1450 203.0.113.2" {
			ping("-W2 " + flags) // the first answer may be too big for its sender
		}
		if got := ping(flags); !strings.Contains(got, want) {
			t.Errorf("ping %s:\n%s", flags, got)
		}
	}
}

func TestAGatewayFollowsItsHost(t *testing.T) {
	a, c, left, right := lans(t, false)
	across := between(left, "10.1.0.2", right, "203.0.113.2")
	stream := flow(between(right, "203.0.113.2", left, "10.1.0.2"), t) // through a's ramp
	for _, flags := range [][]string{{"--lan", "eth2"}, nil, {"--lan", "eth2"}} {
		a.kill()
		a.start(flags...)
	}
	a.awaitLAN(true)
	if lost := lost(stream, t); lost != 0 {
		t.Errorf("restarts lost %d packets", lost)
	}
	stream.Stop()

	// c has the default route, and a longer one of a's own comes before it.
	aside := a.machine("aside")
	a.attach(aside, a, "198.51.100.0/24")
	reaches(between(left, "10.1.0.2", aside, "198.51.100.2"), t)

	// No ARP tells of a host's new address, and only the gateway's own asking finds it.
	fixture.Check(t, c.Sysctl("ipv4/neigh/eth2/delay_first_probe_time", "1"))
	fixture.Check(t, c.Sysctl("ipv4/neigh/eth2/retrans_time_ms", "100"))
	right.ip("neighbour replace 203.0.113.1 dev eth1 nud permanent lladdr " + strings.Fields(c.ip("-br link show eth2"))[2])
	c.ip("neighbour replace 203.0.113.2 dev eth2 nud stale lladdr 02:00:00:00:99:99")
	reaches(across, t)

	a.ip("xfrm policy add dst 192.0.2.0/24 dir fwd action block")
	a.awaitLAN(false)
	a.ip("xfrm policy flush")
	a.awaitLAN(true)

	fixture.Check(t, a.SetForwarding(false))
	if detail := a.awaitLAN(false).Gateway.LANs[0].Detail; !strings.Contains(detail, "forwarding is off") {
		t.Error(detail)
	}
	a.kill()
	a.do("unload").succeeds(t)
	if links := a.ip("link"); strings.Contains(links, ": spinney") || strings.Contains(links, "xdp") {
		t.Error(links)
	}
}

func TestALANThatXDPCannotServeIsLeftToTheKernel(t *testing.T) {
	s := newSite(t, ethernetLine)
	a := s.machine("a")
	a.start("--lan", "br0")
	a.await("it waits", func(s host.Status) bool { return strings.Contains(s.Gateway.LANs[0].Detail, "waiting") })
	a.ip("link add br0 type bridge")
	a.awaitLog("native XDP does not work on br0")
	if shown := a.do("show").succeeds(t); !strings.Contains(shown, "the kernel routes the LAN on br0") || a.status().Mode != "native" {
		t.Error(shown)
	}
	spinney(t, "run", "--lan", "spinney0").fails(t, 2, "--lan takes")
}

func TestOneInterfaceWithoutNativeXDPSlowsOnlyItsOwnTraffic(t *testing.T) {
	s := newSite(t, threeNodes+"links:\n- {a: eth1, b: eth1}\n- {b: br0, c: br0}")
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	s.connect(a, b)
	for _, end := range s.connect(b, c) {
		m := map[bool]*machine{true: b, false: c}[end.Host == b.Host]
		m.ip("link add br0 up type bridge")
		m.ip("link set " + end.Interface + " master br0")
	}
	startAll(a, b, c)
	losesNothing(a, c, func() {
		for _, m := range []*machine{b, c} {
			m.kill()
			m.start()
		}
	})
	for m, want := range map[*machine]string{a: "native []", b: "mixed [br0]", c: "generic [br0]"} {
		if s := m.status(); fmt.Sprint(s.Mode, " ", s.GenericInterfaces) != want || strings.Contains(m.ip("link show spinney0-xdp"), "xdpgeneric") {
			t.Errorf("%s: %s %v", m.node, s.Mode, s.GenericInterfaces)
		}
	}
	for iface, generic := range map[string]bool{"eth1": false, "br0": true} {
		fixture.Check(t, b.Do(func() error {
			if r := finish(t, command("doctor", iface)); strings.Contains(r.stdout, "runs Spinney in generic mode") != generic {
				t.Errorf("%s: %+v", iface, r)
			}
			return nil
		}))
	}
	if link := b.ip("link show eth1"); strings.Contains(link, "xdpgeneric") {
		t.Error(link)
	}
	for _, path := range []traffic.Path{between(a, "100.64.0.1", c, "100.64.0.3"), between(c, "100.64.0.3", a, "100.64.0.1")} {
		_, err := traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 4<<20 })
		fixture.Check(t, err)
	}
	for line := range strings.SplitSeq(b.ip("-br link"), "\n") { // another program deletes the ramp
		if name, _, _ := strings.Cut(line, "@"); strings.HasPrefix(name, "spinney-in") {
			b.ip("link delete " + name)
		}
	}
	a.reaches(c)
}

func TestJumboFramesCrossEthernetAndUDP(t *testing.T) {
	s := newSite(t, "mtu: 9000\n"+threeNodes+"links:\n- {a: eth1, b: eth1}\n- {b: {udp: 192.0.2.2}, c: {udp: 198.51.100.2}}")
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	router := s.machine("router")
	s.connect(a, b)
	s.uplink(b, router, "192.0.2.0/24")
	s.uplink(c, router, "198.51.100.0/24")
	for m, count := range map[*machine]int{a: 1, b: 2, c: 1, router: 2} {
		for i := range count {
			m.ip(fmt.Sprintf("link set eth%d mtu 9000", i+1))
		}
	}
	startAll(a, b, c)
	for _, m := range []*machine{a, b, c} {
		if s := m.status(); (s.Mode == "native") != jumbo.Redirected() || s.MTU < 8800 {
			t.Errorf("%s is %s, with an MTU of %d", m.node, s.Mode, s.MTU)
		}
	}
	stream(a, c)("at full size")
	_, err := traffic.Transfer(t.Context(), between(c, "100.64.0.3", a, "100.64.0.1"), func(sent int64) bool {
		return sent < 16<<20
	})
	fixture.Check(t, err)
}
