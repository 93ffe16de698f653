package main

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

func (m *machine) keyFile() string { return filepath.Join(m.dir, m.node+".key") }

// invite gives a machine a new key, made from one of the network's.
func (m *machine) invite(from string, flags ...string) {
	m.Helper()
	m.write(m.node+".key", spinney(m.T, append([]string{"invite", m.node, "--key", from, "-o", "-"}, flags...)...).succeeds(m.T))
}

// joinInvited starts an agent that takes its name from its key.
func (m *machine) joinInvited(flags ...string) {
	m.Helper()
	m.kill()
	m.spawn(m.command(append([]string{"join", "eth*", "--key", m.keyFile(), "--probe-misses", "30"}, flags...)...))
	m.await("the agent answers", func(host.Status) bool { return true })
}

func (s *site) inviteAll(machines ...*machine) {
	for _, m := range machines {
		if _, err := os.Stat(m.keyFile()); err != nil {
			m.invite(s.key)
		}
		m.joinInvited()
	}
	settle(machines...)
}

func hasNeighbour(s host.Status, name string) bool {
	return slices.ContainsFunc(s.Neighbours, func(n agent.NeighbourStatus) bool { return n.Name == name && n.Up })
}

func TestARevokedHostIsCutOffEverywhereAndCanBeInvitedAgain(t *testing.T) {
	s, ms := newJoinedSite(t, "abcv")
	a, b, c, victim := ms[0], ms[1], ms[2], ms[3]
	s.connect(a, b)
	toC := s.connect(b, c)
	s.connect(victim, b)
	s.connect(victim, c)
	victim.invite(s.key, "--leaf")
	s.inviteAll(ms...)
	if key := a.status().Key; key.AdmitsAnyone || !key.Invited || !victim.status().Key.Leaf {
		t.Errorf("%+v", key)
	}
	check := stream(a, b)

	c.kill() // it misses the revocation
	oldKey, err := os.ReadFile(victim.keyFile())
	fixture.Check(t, err)
	revoked := decode[agent.Revoked](t, a.do("revoke", "v", "--key", s.key, "--json"))
	if !revoked.Member || revoked.Stored != 2 || hasNeighbour(b.status(), "v") {
		t.Errorf("%+v, and b has %+v", revoked, b.status().Neighbours)
	}
	victim.awaitTrouble(`the key of "v" was revoked`)
	b.awaitTrouble(`the key of "v" was revoked`)
	c.joinInvited()
	c.await("it has heard", func(s host.Status) bool { return s.Key.Revocations == 1 && !hasNeighbour(s, "v") })
	settle(a, b, c)
	check("the revocation of a leaf")

	// With nobody to tell it again, it still knows.
	fixture.Check(t, toC[0].Cut())
	c.kill()
	c.do("unload").succeeds(t)
	c.joinInvited()
	c.awaitTrouble(`the key of "v" was revoked`)
	if s := c.status(); s.Refused["bad_certificate"] == 0 || victim.status().Refused["bad_certificate"] == 0 || s.Nodes != 1 {
		t.Errorf("%+v", s.NetworkStatus)
	}
	fixture.Check(t, toC.Mend())

	victim.invite(s.key, "--leaf")
	victim.do("reload").succeeds(t)
	settle(ms...)
	s.write("v.key", string(oldKey))
	victim.kill()
	victim.do("unload").succeeds(t)
	victim.joinInvited()
	victim.awaitTrouble(`it refuses this host's key`)
	settle(a, b, c)
	check("its coming and going")
}

func TestALeafCarriesNothingAndSendsOnlyItsOwn(t *testing.T) {
	s, ms := newJoinedSite(t, "abcl")
	a, b, c, leaf := ms[0], ms[1], ms[2], ms[3]
	s.connect(a, b)
	core := s.connect(b, c)
	toA := s.connect(leaf, a)
	s.connect(leaf, c)
	pinned := decode[keySummary](t, spinney(t, "key", "--add-secret", s.key, "-o", s.key+"2", "--json")).IPv4.Addr().Next()
	leaf.invite(s.key, "--leaf", "--prefix", "192.168.7.0/24", "--ipv4", pinned.String())
	s.inviteAll(ms...)
	if got := leaf.status().IPv4; got != pinned {
		t.Errorf("it has %s, and not %s", got, pinned)
	}

	leaf.do("prefix", "add", "192.168.8.0/24").fails(t, 1, "does not let it announce 192.168.8.0/24")
	a.do("prefix", "add", "0.0.0.0/0").fails(t, 1, "does not let it announce")
	leaf.run("ip", "addr", "add", "192.168.7.1/25", "dev", "lo")
	leaf.do("prefix", "add", "192.168.7.0/25").succeeds(t)
	reaches(between(leaf, "192.168.7.1", b, b.status().IPv4.String()), t)

	// It sends as another member, and from a network that is not its own.
	delivered := b.status().Counters.Delivered
	for _, source := range []netip.Addr{c.status().IPv4, netip.MustParseAddr("192.168.8.1")} {
		leaf.run("ip", "addr", "add", source.String()+"/32", "dev", "lo")
		socket, err := traffic.ListenUDP(leaf.Do, netip.AddrPortFrom(source, 6000))
		fixture.Check(t, err)
		_, err = socket.WriteToUDPAddrPort([]byte("forged"), netip.AddrPortFrom(b.status().IPv4, 6000))
		fixture.Check(t, errors.Join(err, socket.Close()))
		leaf.run("ip", "addr", "del", source.String()+"/32", "dev", "lo")
	}
	fixture.Eventually(t, "both are dropped", func() bool {
		return a.status().Counters.Dropped["not_leafs"]+c.status().Counters.Dropped["not_leafs"] == 2
	})
	if now := b.status().Counters.Delivered; now != delivered {
		t.Errorf("%d were delivered", now-delivered)
	}

	check := stream(leaf, b)
	for _, m := range []*machine{a, c} {
		m.do("drain") // it is the only way for others, and says so
		m.do("drain", "--undo").succeeds(t)
	}
	leaf.invite(s.key, "--leaf", "--prefix", "192.168.0.0/16", "--ipv4", pinned.String(), "--expires", "10d")
	leaf.do("reload").succeeds(t)
	leaf.awaitTrouble("this host's key expires on")
	settle(ms...)
	check("changes of plan, and a new key")

	// It is the only way from b to c, and is not one.
	fixture.Check(t, core[0].Cut())
	settle(a, b, leaf)
	settle(c)
	fixture.Check(t, core.Mend())
	settle(ms...)
	fixture.Check(t, toA[0].Cut())
	settle(ms...)
	a.reaches(leaf)
}

func TestAKeyThatHasExpiredIsNamedOnBothHosts(t *testing.T) {
	s, ms := newJoinedSite(t, "ab")
	a, b := ms[0], ms[1]
	s.connect(a, b)
	a.invite(s.key)
	a.joinInvited()
	b.invite(s.key, "--expires", "2s")
	b.joinInvited()
	a.awaitTrouble(`the key of "b" expired on`)
	b.awaitTrouble(`the clock of \"a\" says`)
	settle(a)
	b.invite(s.key)
	b.do("reload").succeeds(t)
	settle(a, b)

	other := filepath.Join(s.dir, "other.key")
	spinney(t, "key", "-o", other).succeeds(t)
	b.invite(other)
	b.do("reload").fails(t, 1, "another network's")
	b.kill()
	b.do("unload").succeeds(t)
	b.joinInvited()
	for _, m := range ms {
		m.await("it names the stranger", func(s host.Status) bool {
			return strings.Contains(fmt.Sprint(s.Warnings), "another network's key") && s.Refused["wrong_key"] > 0
		})
	}
}

func TestAReleasedNetworkMovesToHostKeys(t *testing.T) {
	old := released(t, "71a799c")
	s, ms := newJoinedSite(t, "abct")
	hosts := ms[:3]
	a, b, c, thief := ms[0], ms[1], ms[2], ms[3]
	s.connect(a, b)
	s.connect(b, c)
	s.connect(thief, b)
	shared, err := os.ReadFile(s.key)
	fixture.Check(t, err)
	for _, m := range hosts {
		m.binary = old
		s.write(m.node+".key", string(shared))
		m.joinInvited("--node", m.node)
	}
	c.run("ip", "addr", "add", "192.168.7.1/24", "dev", "lo")
	c.do("prefix", "add", "192.168.7.0/24").succeeds(t)
	settle(hosts...)
	toPrefix, err := traffic.StartStream(t.Context(), between(a, a.status().IPv4.String(), c, "192.168.7.1"))
	fixture.Check(t, err)
	defer toPrefix.Stop()
	check := func(during string) {
		t.Helper()
		settle(hosts...)
		if lost, err := toPrefix.Lost(t.Context()); lost != 0 || err != nil {
			t.Fatalf("%s: %d packets were lost; %v", during, lost, err)
		}
	}
	both := filepath.Join(s.dir, "both.key")
	spinney(t, "key", "--add-secret", s.key, "-o", both).succeeds(t)

	for _, m := range []*machine{c, a, b} { // so that b strips c's signatures for a while
		m.kill()
		m.binary = ""
		m.joinInvited()
		check("the upgrade of " + m.node)
		if m == a {
			a.invite(both)
			a.do("reload").fails(t, 1, "upgrade every host first")
			s.write("a.key", string(shared))
		}
	}
	for _, m := range hosts {
		m.invite(both, "--prefix", "192.168.7.0/24")
		m.do("reload").succeeds(t)
		check("the invitation of " + m.node)
	}
	if shown := a.do("show").succeeds(t); !strings.Contains(shown, "still admits anyone") {
		t.Error(shown)
	}
	thief.binary = old
	thief.join("eth1")
	b.awaitTrouble("it runs an earlier release, which makes no link to a host's own key")
	thief.kill()
	thief.binary = ""
	thief.join("eth1")
	settle(ms...)
	a.do("revoke", "t", "--key", both).fails(t, 1, "cannot be shut out")

	for _, m := range []*machine{a, c, b} {
		s.write(m.node+".key", spinney(t, "key", "--drop-old-secrets", m.keyFile(), "-o", "-").succeeds(t))
		m.do("reload").succeeds(t)
	}
	check("the end of the old secret")
	if shown := a.do("show").succeeds(t); strings.Contains(shown, "admits anyone") || linksUp(thief.status()) > 0 {
		t.Error(shown)
	}
}

func TestNoSecretLeavesItsFile(t *testing.T) {
	s, ms := newJoinedSite(t, "ab")
	a, b := ms[0], ms[1]
	s.connect(a, b)
	spinney(t, "invite", "a", "--key", s.key, "-o", a.keyFile()).succeeds(t)
	a.joinInvited("--seal", "eth1", "--metrics", "127.0.0.1:9746")
	b.join("eth1")
	settle(a, b)
	stream(a, b)("a sealed link")
	a.do("revoke", "nobody", "--key", s.key).succeeds(t)
	captured := a.do("capture", "-c", "3").succeeds(t)
	metrics := a.metrics()
	if !strings.Contains(captured, "sent sealed to b") || !strings.Contains(metrics, `spinney_link_sealed{interface="eth1",neighbour="b",udp_remote=""} 1`) {
		t.Error(captured, metrics)
	}
	said := []string{captured, metrics, a.log(), b.log(), a.do("show", "--json").stdout, b.do("show", "--json").stdout}
	files, _ := filepath.Glob(filepath.Join(s.dir, "[ab]", "*.*"))
	for _, file := range append(files, a.keyFile()) {
		data, _ := os.ReadFile(file)
		if info, err := os.Stat(file); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("others can read %s; %v", file, err)
		}
		if file != a.keyFile() {
			said = append(said, string(data))
		}
	}
	network, _, errNetwork := netkey.Read(s.key)
	own, _, err := netkey.Read(a.keyFile())
	fixture.Check(t, errors.Join(errNetwork, err))
	for _, secret := range []netkey.Secret{network.Secrets[0], own.Host.Seed, own.Host.Authorities[0].Hello} {
		for _, form := range []string{string(secret[:]), hex.EncodeToString(secret[:]), base64.StdEncoding.EncodeToString(secret[:])[:40]} {
			if strings.Contains(strings.Join(said, ""), form) {
				t.Error("a secret has got out")
			}
		}
	}
}

func TestBadInvitationsAreRefused(t *testing.T) {
	dir := t.TempDir()
	key := filepath.Join(dir, "network.key")
	own := filepath.Join(dir, "a.key")
	spinney(t, "key", "-o", key, "--ipv4", "10.99.0.0/16").succeeds(t)
	made := decode[invitation](t, spinney(t, "invite", "a", "--key", key, "-o", own, "--expires", "2031-12-31", "--json"))
	if made.Name != "a" || made.Expires.Format(time.RFC3339) != "2031-12-31T23:59:59Z" {
		t.Errorf("%+v", made)
	}
	for want, flags := range map[string][]string{
		"takes a time such as":  {"--expires", "90"},
		"not within the next":   {"--expires", "-1d"},
		"is not in 10.99.0.0":   {"--ipv4", "10.98.0.1"},
		"network or a broadcas": {"--ipv4", "10.99.3.255"},
		"takes one address":     {"--ipv4", "10.99.0.1/32"},
		"lies in 10.99.0.0/16":  {"--prefix", "10.99.1.0/24"},
	} {
		spinney(t, append([]string{"invite", "b", "--key", key, "-o", "-"}, flags...)...).fails(t, 2, want)
	}
	spinney(t, "invite", "a", "--key", key, "-o", own).fails(t, 1, "never overwritten")
	spinney(t, "invite", "b", "--key", own, "-o", "-").fails(t, 1, "one host's key")
	spinney(t, "revoke", "b", "--key", own).fails(t, 1, "one host's key")
	spinney(t, "key", "--add-secret", own, "-o", "-").fails(t, 1, "one host's key")
	spinney(t, "join", "eth1", "--key", own, "--node", "b").fails(t, 2, `the key is that of "a"`)
	spinney(t, "join", "eth1", "--key", own, "--prefix", "10.1.0.0/24").fails(t, 2, "does not let it announce")
}
