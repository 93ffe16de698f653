package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/nic"
)

// powerOff loses all but the state directory.
func (m *machine) powerOff() {
	m.kill()
	saved := m.stateDir() + ".saved"
	files, _ := filepath.Glob(filepath.Join(m.stateDir(), "*.*"))
	fixture.Check(m.T, os.MkdirAll(saved, 0o700))
	move := func(from, to string) {
		for _, file := range files {
			_ = os.Rename(filepath.Join(from, filepath.Base(file)), filepath.Join(to, filepath.Base(file)))
		}
	}
	move(m.stateDir(), saved)
	m.do("unload").succeeds(m.T)
	move(saved, m.stateDir())
}

func (m *machine) awaitDetail(text string) {
	m.Helper()
	m.await("it says "+text, func(s host.Status) bool { return strings.Contains(fmt.Sprint(s.Neighbours), text) })
}

func (s *site) replan() string {
	next := filepath.Join(s.dir, "next.plan")
	spinney(s.T, "plan", s.topology, "--from", s.plan, "-o", next).succeeds(s.T)
	return next
}

func moveTo(plan string, machines ...*machine) {
	for _, m := range machines {
		m.do("apply", plan, "--stage").succeeds(m.T)
	}
	for _, m := range machines {
		m.do("apply", "--activate").succeeds(m.T)
	}
}

func TestAHostThatMissedAPlanIsRoutedRound(t *testing.T) {
	s := newSite(t, "nodes: {a: , b: , c: , d: }\nlinks: [{a: eth1, b: eth1}, {b: eth2, c: eth1}, {c: eth2, d: eth1}, {d: eth2, a: eth2}]")
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	d := s.machine("d")
	s.ring(a, b, c, d)
	startAll(a, b, c, d)
	b.powerOff()
	next := s.replan()
	moveTo(next, a, c, d)
	b.start()
	a.awaitLinks("wrong_plan", "up")
	c.awaitLinks("wrong_plan", "up")
	b.awaitDetail("which this node lacks")
	b.awaitLog("lacks the neighbour's plan")
	if arrived := flows(a, c, a.status(), c.status(), 64); arrived != 64 {
		t.Errorf("%d of 64 flows arrive", arrived)
	}
	moveTo(next, b)
	a.awaitLinks("up", "up")

	if r := a.do("apply", s.plan, "--stage"); !strings.Contains(r.stderr, "epoch 1 is older") {
		t.Errorf("%+v", r)
	}
	if r := spinney(t, "plan", s.topology, "-o", next); !strings.Contains(r.stderr, "made with --from") {
		t.Errorf("%+v", r)
	}
}

func TestPlannedLinksShareASwitch(t *testing.T) {
	s := newSite(t, "nodes: {a: , b: , c: , d: }\nlinks: [{a: eth1, b: eth1}, {c: eth1, d: eth1}]")
	ms := []*machine{s.machine("a"), s.machine("c"), s.machine("d"), s.machine("b")}
	s.newSwitch(true, ms...)
	startAll(ms...)
	ms[0].reaches(ms[3])
	ms[1].reaches(ms[2])
}

// udpPair has a and b on either side of a router.
func udpPair(t *testing.T) (a, b, router *machine, toA fabric.Wire) {
	s := newSite(t, "nodes: {a: , b: }\nlinks: [{a: {udp: 192.0.2.2}, b: {udp: 198.51.100.2}}]")
	a = s.machine("a")
	b = s.machine("b")
	router = s.machine("router")
	toA = s.uplink(a, router, "192.0.2.0/24")
	s.uplink(b, router, "198.51.100.0/24")
	return a, b, router, toA
}

func TestAUDPLinkFollowsItsHostAndNamesLocalCauses(t *testing.T) {
	a, b, router, toA := udpPair(t)
	a.run("ip", "addr", "flush", "dev", "eth1")
	a.start("--metrics", "192.0.2.2:9746", "--probe-interval", "200ms") // so that only netlink's news can be what mends it in time
	b.start()
	a.awaitDetail("no interface has the address 192.0.2.2 yet")
	fixture.Check(t, toA[0].AddAddress(prefix("192.0.2.2/24")))
	a.awaitDetail("the kernel has no route to 198.51.100.2")
	a.run("ip", "route", "add", "default", "via", "192.0.2.1")
	a.awaitLinks("up")
	a.reaches(b)

	router.run("ip", "link", "set", "eth1", "address", "02:aa:00:00:00:01")
	a.awaitDetail("02:aa:00:00:00:01")
	a.reaches(b)

	b.run("nft", "add table inet t; add chain inet t c { type filter hook output priority 0; policy drop; }")
	b.awaitDetail("this host's firewall drops the probes")
}

func TestANeighbourRebootsWhileTheAgentIsStopped(t *testing.T) {
	t.Parallel()
	t.Run("over UDP the link works", func(t *testing.T) {
		a, b, _, _ := udpPair(t)
		startAll(a, b)
		a.kill()
		b.powerOff()
		b.start()
		b.awaitLinks("up")
		reaches(between(a, "100.64.0.1", b, "100.64.0.2"), t)
	})
	t.Run("with another MAC address it shows as down", func(t *testing.T) {
		a, b, _ := line(t)
		a.kill()
		b.powerOff()
		b.run("ip", "link", "set", "eth1", "address", "02:aa:00:00:00:01")
		b.start()
		b.await("many probes have gone", func(s host.Status) bool { return s.Counters.Echoes > 20 })
		if state := b.status().Neighbours[0].Links[0].State; state != "no_echo" {
			t.Error(state)
		}
		a.start()
		b.awaitLinks("up", "up")
		a.reaches(b)
	})
}

func TestWhatOthersChangeOfTheEdgeIsPutBack(t *testing.T) {
	t.Parallel()
	for _, joined := range []bool{false, true} {
		t.Run(fmt.Sprint("joined: ", joined), func(t *testing.T) {
			var a, b *machine
			if joined {
				s, ms := newJoinedSite(t, "ab")
				a = ms[0]
				b = ms[1]
				s.connect(a, b)
				joinAll(a, b)
			} else {
				a, b, _ = line(t)
			}
			for i, fault := range []string{
				"route flush dev spinney0", "-6 route flush dev spinney0", "addr flush dev spinney0", "link set spinney0-xdp down", "link set spinney0 down",
				"link set spinney0 address 02:11:22:33:44:55", "link set spinney0 mtu 1000", "link set spinney0 arp on", "link del spinney0",
				"link set spinney0-xdp down name other",
			} {
				before := strings.Count(a.log(), "another program has")
				a.run("ip", strings.Fields(fault)...)
				fixture.Eventually(t, fault+" is logged", func() bool {
					return strings.Count(a.log(), "another program has") > before
				})
				here := a.status()
				there := b.status()
				fixture.Eventually(t, fault+" is undone", func() bool {
					return flows(a, b, here, there, 1) == 1 && flows(b, a, there, here, 1) == 1
				})
				if i%3 == 1 {
					reaches(between(b, there.IPv6.String(), a, here.IPv6.String()), t)
				}
			}
		})
	}
}

func TestAFullDiskAndDamagedStateStopNothing(t *testing.T) {
	s := newSite(t, "nodes: {a: , b: }\nlinks: [{a: eth1, b: eth1}]")
	fixture.Check(t, os.Mkdir(filepath.Join(s.dir, "a"), 0o700))
	fixture.Check(t, syscall.Mount("tmpfs", filepath.Join(s.dir, "a"), "tmpfs", 0, "size=256k,mode=700"))
	t.Cleanup(func() { fixture.Check(t, syscall.Unmount(filepath.Join(s.dir, "a"), syscall.MNT_DETACH)) })
	a := s.machine("a")
	b := s.machine("b")
	s.connect(a, b)
	startAll(a, b)
	moveTo(s.replan(), a, b)
	for _, c := range []struct{ damaged, says string }{
		{"nothing", "forwarding"}, {"state.json", "taken from its copy"}, {"state*", "the newest stored plan is taken"},
	} {
		a.kill()
		_ = os.WriteFile(filepath.Join(a.stateDir(), "filler"), make([]byte, 1<<20), 0o600)
		files, _ := filepath.Glob(filepath.Join(a.stateDir(), c.damaged))
		for _, file := range files {
			fixture.Check(t, os.Truncate(file, 5))
		}
		a.start()
		a.awaitLog(c.says)
		if status := a.awaitLinks("up"); status.Epoch != 2 {
			t.Errorf("with %s damaged the epoch is %d", c.damaged, status.Epoch)
		}
		a.reaches(b)
	}
}

func TestClashesAreWarnedOfAndPoolsCanBeNamed(t *testing.T) {
	s := newSite(t, "nodes: {a: , b: }\nlinks: [{a: eth1, b: eth1}]")
	a := s.machine("a")
	other := s.machine("other")
	s.connect(a, other)
	w := s.connect(a, other)
	fixture.Check(t, w[0].AddAddress(prefix("100.64.0.200/24")))
	a.run("ip", "link", "set", "eth2", "down", "name", "tailscale0")
	a.ip("link set tailscale0 up")
	a.start()
	a.awaitLog("(in 100.64.0.0/24 on tailscale0)")
	a.awaitLog("Tailscale")

	s.write("pools.yaml",
		"pools: {ipv4: 10.99.0.0/24, ipv6: 'fd00:99::/64'}\nnodes: {a: , b: }\nlinks: [{a: eth1, b: eth1}]")
	s.topology = filepath.Join(s.dir, "pools.yaml")
	moveTo(s.replan(), a)
	if status := a.status(); status.IPv4.String() != "10.99.0.1" || status.IPv6.String() != "fd00:99::1" {
		t.Errorf("%+v", status)
	}
}

func TestFramesThatADriverRefusesAreCounted(t *testing.T) {
	a, b, router, toA := udpPair(t)
	startAll(a, b)
	if _, known := nic.XDP(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); !known {
		t.Skip("before Linux 6.3 this link is in generic mode")
	}
	a.reaches(b)
	if refused := a.status().Counters.Dropped["driver"]; refused != 0 {
		t.Fatalf("%d already", refused)
	}
	// Without GRO at its far end, a veth takes no redirect.
	fixture.Check(t, router.Do(func() error {
		return nic.SetFeatures(toA[1].Interface, map[string]bool{"rx-gro": false})
	}))
	a.await("they are counted", func(s host.Status) bool { return s.Counters.Dropped["driver"] > 10 })
	if refused := b.status().Counters.Dropped["driver"]; refused != 0 {
		t.Errorf("b counts %d of a's", refused)
	}
}
