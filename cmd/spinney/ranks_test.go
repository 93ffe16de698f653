package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

// awaitChoice takes the lines of `routes`, with one space between words and " | " between lines.
func (m *machine) awaitChoice(want string) {
	m.Helper()
	var got string
	defer func() {
		if got != want {
			m.Logf("%s has %q", m.node, got)
		}
	}()
	fixture.Eventually(m.T, fmt.Sprintf("%s has the routes %q", m.node, want), func() bool {
		_, lines, _ := strings.Cut(strings.TrimSpace(m.do("routes").succeeds(m.T)), "\n")
		got = strings.Join(strings.Fields(strings.ReplaceAll(lines, "\n", " | ")), " ")
		return got == want
	})
}

// getsNothing fails the test if a gateway delivers a packet while something is done.
func (m *machine) getsNothing(during func()) {
	m.Helper()
	before := m.delivered()
	during()
	if got := m.delivered() - before; got != 0 {
		m.Errorf("%s got %d packets", m.node, got)
	}
}

func TestAGatewayThatCannotForwardComesLast(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	near := all[1]
	far := all[2]
	s.connect(a, near)
	s.connect(a, far)
	server, _ := s.serve(near, far)
	a.join("eth*", "--cost", "eth2=5")
	for _, g := range []*machine{near, far} {
		g.ip("address add 10.8.0.8/32 dev lo")
		g.ip("route add blackhole 2001:db8::/32 table 7")
		g.join("eth1", "--prefix", "10.8.0.8/32", "--prefix", "10.9.0.0/24", "--import", "7")
	}
	const (
		local = "10.8.0.8/32 b, c | "
		sound = local + "10.9.0.0/24 b, c | 2001:db8::/32 b, c"
	)
	a.awaitChoice(sound)
	source := settle(all...).IPv4.String()
	stream := flow(between(a, source, server, "10.9.0.9"), t)
	for setting, want := range map[string]string{
		"ipv4/ip_forward":               local + "10.9.0.0/24 c, b (cannot forward) | 2001:db8::/32 b, c",
		"ipv4/conf/spinney0/forwarding": local + "10.9.0.0/24 c, b (cannot forward) | 2001:db8::/32 b, c",
		"ipv6/conf/all/forwarding":      local + "10.9.0.0/24 b, c | 2001:db8::/32 c, b (cannot forward)",
	} {
		fixture.Check(t, near.Sysctl(setting, "0"))
		a.awaitChoice(want)
		lost(stream, t) // it flows again
		fixture.Check(t, near.Sysctl(setting, "1"))
		a.awaitChoice(sound)
		near.awaitTraffic()
	}
	stream.Stop()

	far.ip("route add 10.7.0.0/16 via 10.9.0.9")
	for _, g := range []*machine{near, far} {
		g.do("prefix", "add", "10.7.0.0/16").succeeds(t)
	}
	a.awaitChoice("10.7.0.0/16 c, b (cannot forward) | " + sound)

	// With no sound gateway left, its own address on the LAN is still reached.
	fixture.Check(t, near.SetForwarding(false))
	far.do("prefix", "del", "10.7.0.0/16", "10.9.0.0/24").succeeds(t)
	a.awaitChoice("10.7.0.0/16 b (cannot forward) | " + local + "10.9.0.0/24 b (cannot forward) | 2001:db8::/32 c, b (cannot forward)")
	reaches(between(a, source, near, "10.9.0.1"), t)
}

func TestABackupGetsNothingUntilTheFirstGatewayDies(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	first := all[1]
	backup := all[2]
	wire := s.connect(a, first)
	s.connect(a, backup)
	server, _ := s.serve(first, backup)
	flags := map[*machine][]string{a: {"eth*", "--cost", "eth1=5"}, backup: {"eth1"}} // the backup is the nearer
	a.join(flags[a]...)
	first.join("eth1", "--prefix", "10.9.0.0/24")
	backup.join(flags[backup]...)
	stream := flow(between(a, settle(all...).IPv4.String(), server, "10.9.0.9"), t)
	const both = "10.9.0.0/24 b, c (backup)"
	backup.getsNothing(func() {
		backup.do("prefix", "add", "10.9.0.0/24", "--backup").succeeds(t)
		a.awaitChoice(both)
		lost(stream, t)
		for _, m := range []*machine{backup, a} {
			fixture.Check(t, m.agent.Process.Signal(os.Interrupt))
			fixture.Check(t, m.agent.Wait())
			m.join(flags[m]...)
			settle(all...)
		}
		backup.awaitChoice(both)
		a.awaitChoice(both)
		lost(stream, t)
	})
	if routes := a.do("routes", "--json").succeeds(t); !strings.Contains(routes, `"nodes":["b","c"],"backups":["c"]`) {
		t.Error(routes)
	}

	fixture.Check(t, wire[1].Cut())
	backup.awaitTraffic()
	fixture.Check(t, wire.Mend())
	first.awaitTraffic()
	settle(all...)
	a.awaitChoice(both)
	lost(stream, t)
	backup.getsNothing(func() { lost(stream, t) })

	backup.do("prefix", "add", "10.9.0.0/24").succeeds(t)
	a.awaitChoice("10.9.0.0/24 c, b")
	backup.awaitTraffic()
}

func TestAReleasedHostSeesNoBackupUntilItIsUpgraded(t *testing.T) {
	old := released(t, "71a799c")
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	first := all[1]
	backup := all[2]
	s.connect(a, backup)
	s.connect(backup, first)
	s.serve(first, backup)
	fixture.Check(t, os.Remove(s.key))
	fixture.Check(t, exec.Command(old, "key", "-o", s.key).Run())
	a.binary = old
	a.join("eth1")
	first.join("eth1", "--prefix", "10.9.0.0/24")
	backup.join("eth[12]", "--backup-prefix", "10.9.0.0/24")
	first.awaitChoice("10.9.0.0/24 b, c (backup)")
	// This one is sent after the backup, and has no route.
	backup.do("prefix", "add", "10.7.0.0/16").succeeds(t)
	a.awaitChoice("10.7.0.0/16 c | 10.9.0.0/24 b")

	a.kill()
	a.binary = ""
	a.join("eth1")
	a.awaitChoice("10.7.0.0/16 c (cannot forward) | 10.9.0.0/24 b, c (backup)")
}

func TestABackupNeedsAnInvitationAndOneRank(t *testing.T) {
	dir := t.TempDir()
	key := filepath.Join(dir, "network.key")
	own := filepath.Join(dir, "a.key")
	spinney(t, "key", "-o", key).succeeds(t)
	spinney(t, "invite", "a", "--key", key, "-o", own, "--prefix", "10.1.0.0/16").succeeds(t)
	spinney(t, "join", "eth1", "--key", own, "--backup-prefix", "10.2.0.0/24").fails(t, 2, "does not let it announce")
	spinney(t, "join", "eth1", "--key", own, "--backup-prefix", "10.1.0.0/24", "--prefix", "10.1.0.0/24").fails(t, 2, "both as a prefix and as a backup")
	spinney(t, "join", "eth1", "--key", own, "--backup-prefix", "10/8").fails(t, 2, "takes a network")
}
