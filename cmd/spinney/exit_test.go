package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

func (m *machine) awaitExit(ipv4, trouble string) {
	m.Helper()
	m.await(fmt.Sprintf("the exit is %s, with the trouble %q", ipv4, trouble), func(s host.Status) bool {
		return fmt.Sprint(s.Exit.IPv4) == ipv4 && strings.Contains(s.Exit.Trouble, trouble) && (trouble != "" || s.Exit.Trouble == "")
	})
}

func TestAnExitTakesAHostsOtherTraffic(t *testing.T) {
	s, all := newJoinedSite(t, "ahxr")
	a := all[0]
	hub := all[1]
	exit := all[2]
	router := all[3]
	s.uplink(a, router, "192.0.2.0/28", "2001:db8:a::/64")
	s.uplink(hub, router, "192.0.2.16/28")
	wire := s.connect(hub, exit)
	exit.ip("address add 203.0.113.9/32 dev lo")
	exit.ip("address add 2001:db8:9::9/128 dev lo")
	hub.ip("address add 203.0.113.9/32 dev lo")
	a.ip("route add 198.51.100.0/24 via 192.0.2.1")
	before := a.ip("route show") + a.ip("-6 route show default")
	outside := map[string]string{"203.0.113.9": "eth1", "2001:db8:9::9": "eth1"}

	hub.join("eth2", "--listen", "[::]", "--prefix", "0.0.0.0/0")
	a.join("--peer", "192.0.2.18", "--exit", "x")
	own := settle(a, hub)
	a.awaitExit("[]", "no node has that name")
	a.awaitWays(outside)
	exit.join("eth1")
	a.awaitExit("[]", `the exit "x" announces no default route`)

	// The hub is nearer, and is passed over.
	exit.do("prefix", "add", "0.0.0.0/0", "::/0").succeeds(t)
	a.awaitWays(map[string]string{"203.0.113.9": "spinney0", "9.9.9.9": "spinney0", "2001:db8:9::9": "spinney0", "fd00::9": "spinney0"})
	reaches(between(a, own.IPv4.String(), exit, "203.0.113.9"), t)
	reaches(between(a, own.IPv6.String(), exit, "2001:db8:9::9"), t)
	for _, address := range []string{"192.0.2.1", "2001:db8:a::1", "192.0.2.18", "198.51.100.1", "169.254.1.1", "239.1.1.1"} {
		a.awaitWays(map[string]string{address: "eth1"})
	}
	if shown := a.do("show").succeeds(t); !strings.Contains(shown, "x: IPv4 by x, IPv6 by x") {
		t.Error(shown)
	}

	settle(a, hub, exit)
	fixture.Eventually(t, "the prefixes are stored", func() bool {
		_, err := os.Stat(filepath.Join(a.stateDir(), "joined.prefixes"))
		return err == nil
	})
	stream := flow(between(a, own.IPv4.String(), exit, "203.0.113.9"), t)
	fixture.Check(t, a.agent.Process.Signal(os.Interrupt))
	fixture.Check(t, a.agent.Wait())
	a.join("--peer", "192.0.2.18", "--exit", "x")
	settle(a, hub, exit)
	if lost := lost(stream, t); lost != 0 {
		t.Errorf("a restart cost %d packets", lost)
	}
	stream.Stop()

	fixture.Check(t, wire[1].Cut())
	a.awaitExit("[]", `the exit "x" is dead`)
	a.awaitWays(outside)
	fixture.Check(t, wire.Mend())
	a.awaitExit("[x]", "")
	reaches(between(a, own.IPv4.String(), exit, "203.0.113.9"), t)

	a.kill()
	a.join("--peer", "192.0.2.18", "--exit", "any")
	a.awaitExit("[h x]", "")
	reaches(between(a, own.IPv4.String(), hub, "203.0.113.9"), t)

	// Its only link goes, and it has its own way out again.
	hub.ip("link set eth1 down")
	a.awaitExit("[]", "no live node announces a default route")
	a.awaitWays(outside)
	a.do("unload").succeeds(t)
	if after := a.ip("route show") + a.ip("-6 route show default"); after != before {
		t.Errorf("the host had\n%s\nand has\n%s", before, after)
	}
	a.do("join", "eth1", "--key", s.key, "--exit", "x", "--table", "off").fails(t, 2, "--table off")
}
