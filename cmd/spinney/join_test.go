package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

func TestHostsJoinWithAKeyAlone(t *testing.T) {
	s, ms := newJoinedSite(t, "abcl")
	a := ms[0]
	b := ms[1]
	c := ms[2]
	lan := ms[3]
	first := s.connect(a, b)
	fixture.Check(t, first[0].Cut()) // join sets it up
	a.join("eth1")
	b.join("eth*")
	settle(a, b)
	s.connect(b, c) // it appears later
	s.attach(lan, c, "192.168.7.0/24", "2001:db8:7::/64")
	c.join("eth1", "--prefix", "192.168.7.0/24", "--prefix", "2001:db8:7::/64")
	status := settle(a, b, c)

	reaches(between(a, status.IPv4.String(), lan, "192.168.7.2"), t)
	_, err := traffic.Transfer(t.Context(), between(lan, "2001:db8:7::2", a, status.IPv6.String()),
		func(sent int64) bool { return sent < 1<<20 })
	fixture.Check(t, err)

	nodes := decode[map[string][]member](t, c.do("nodes", "--json"))["nodes"]
	if len(nodes) != 3 || nodes[0].Name != "a" || nodes[0].IPv4 != status.IPv4 || nodes[0].IPv6 != status.IPv6 || status.MTU != 1320 {
		t.Errorf("%+v, and a has %+v", nodes, status)
	}
	if hosts := c.do("nodes", "--hosts").succeeds(t); !strings.HasPrefix(hosts, status.IPv4.String()+" a\n") {
		t.Error(hosts)
	}
	exported := filepath.Join(s.dir, "exported")
	a.do("export", "-o", exported).succeeds(t)
	tr := decode[trace](t, spinney(t, "trace", exported, "a", "c", "--json"))
	if !slices.Equal(tr.Path, []string{"a", "b", "c"}) || !slices.Equal(tr.Hops[0].Coordinates, status.Coordinates) {
		t.Errorf("%+v", tr)
	}
	a.awaitLog(`because="c joined"`)
	a.do("apply", s.plan, "--stage").fails(t, 1, "makes its own plans")
}

func TestAStreamLosesNothingToWhatHappensElsewhere(t *testing.T) {
	s, ms := newJoinedSite(t, "abcdef")
	a := ms[0]
	b := ms[1]
	c := ms[2]
	d := ms[3]
	e := ms[4]
	f := ms[5]
	s.ring(a, b, c, d)
	bridge := s.connect(d, e)
	s.connect(e, f)
	joinAll(a, b, c, d)
	check := stream(a, c)

	e.join("eth*")
	f.join("eth*")
	settle(ms...)
	check("a join")

	before := a.status().Changes
	for _, m := range ms {
		m.kill()
		m.join("eth*")
		settle(ms...)
		check("a restart of " + m.node)
	}
	if s := f.status(); s.Changes != 0 || before == 0 {
		t.Errorf("a restart changed the plan: %+v", s)
	}

	fixture.Check(t, bridge[0].Cut())
	settle(a, b, c, d)
	settle(e, f)
	check("a partition")
	fixture.Check(t, bridge.Mend())
	settle(ms...)
	check("a merge")

	// Each way round in turn, so that one of them has the stream.
	b.leave()
	settle(a, c, d, e, f)
	b.join("eth*")
	settle(ms...)
	d.leave()
	settle(a, b, c)
	check("a clean leave")
}

func (m *machine) leave() {
	m.Helper()
	if r := m.do("unload"); r.status != 0 || r.stderr != "" {
		m.Fatalf("%+v", r)
	}
	fixture.Check(m.T, m.agent.Wait())
	m.agent = nil
}

// The coordinator dies ever later after a new node's agent starts.
func TestTheCoordinatorDiesAtAnyStepOfAChange(t *testing.T) {
	s, ms := newJoinedSite(t, "abpn")
	a := ms[0]
	b := ms[1]
	p := ms[2]
	n := ms[3]
	s.connect(a, b)
	toP := s.connect(a, p)
	s.connect(b, n)
	unloadAll := func() {
		for _, m := range ms {
			m.kill()
			m.do("unload").succeeds(t)
		}
	}
	for _, milliseconds := range fixture.Sample([]int{0, 35, 70, 105, 140, 175}, 2) {
		delay := time.Duration(milliseconds) * time.Millisecond
		// A node that is alone takes the office, and keeps it when others come one by one.
		fixture.Check(t, toP.Mend())
		fixture.Eventually(t, "a has heard of p before it took the office itself", func() bool {
			logged := len(a.log())
			p.join("eth*")
			settle(p)
			a.join("eth*")
			settle(a, p)
			late := strings.Contains(a.log()[logged:], `"new coordinator" name=a nodes=1`)
			if late { // as it may be on a busy machine
				unloadAll()
			}
			return !late
		})
		b.join("eth*")
		if status := settle(a, b, p); status.Coordinator != "p" {
			t.Fatalf("the coordinator is %q", status.Coordinator)
		}
		t.Run(delay.String(), func(t *testing.T) {
			from := *a
			from.site = &site{T: t, dir: s.dir}
			check := stream(&from, b)
			n.join("eth*")
			time.Sleep(delay) // chooses the moment of the kill
			p.kill()
			fixture.Check(t, toP[1].Cut())
			settle(a, b, n)
			check("its death")
		})
		unloadAll()
	}
}

func TestNodesShareASwitch(t *testing.T) {
	t.Parallel()
	for _, gro := range []bool{true, false} {
		t.Run(fmt.Sprint("its ports take redirects: ", gro), func(t *testing.T) {
			s, ms := newJoinedSite(t, "abcd")
			ports := s.newSwitch(gro, ms[:3]...)
			s.connect(ms[0], ms[3])
			s.connect(ms[1], ms[3])
			joinAll(ms...)
			ms[0].awaitLinksUp(3)
			ms[2].reaches(ms[3])
			if mode := ms[2].status().Mode; (mode == agent.Native) != gro {
				t.Errorf("the mode is %s", mode)
			}
			// Two links fail at once, and the way round by d is left.
			fixture.Check(t, ports[0][1].Cut())
			ms[0].awaitLinksUp(1)
			ms[0].reaches(ms[2])
		})
	}
}

func TestASecretIsReplacedHostByHost(t *testing.T) {
	s, ms := newJoinedSite(t, "abcx")
	a := ms[0]
	b := ms[1]
	c := ms[2]
	x := ms[3]
	s.connect(a, b)
	s.connect(b, c)
	s.connect(b, x)
	give := func(m *machine, file string) {
		key, err := os.ReadFile(file)
		fixture.Check(t, err)
		s.write(m.node+".key", string(key))
	}
	for _, m := range ms {
		give(m, s.key)
		m.join("eth*", "--key", filepath.Join(s.dir, m.node+".key"))
	}
	settle(ms...)
	check := stream(a, c)
	both := filepath.Join(s.dir, "both")
	last := filepath.Join(s.dir, "last")
	spinney(t, "key", "--add-secret", s.key, "-o", both).succeeds(t)
	spinney(t, "key", "--drop-old-secrets", both, "-o", last).succeeds(t)
	for _, m := range ms[:3] {
		give(m, both)
		m.do("reload").succeeds(t)
		settle(ms...)
	}
	for _, m := range ms[:3] {
		give(m, last)
		fixture.Check(t, m.agent.Process.Signal(syscall.SIGHUP))
		fixture.Eventually(t, "it has read the key", func() bool {
			return strings.Count(m.log(), "the new settings are in force") == 2
		})
	}
	// x was never given the new one.
	settle(a, b, c)
	settle(x)
	check("the change of secret")
	b.await("it counts x's hellos", func(s host.Status) bool { return s.Refused["wrong_key"] > 0 })
}

func TestASecondHostOfOneNameStaysOut(t *testing.T) {
	s, ms := newJoinedSite(t, "abx")
	a := ms[0]
	b := ms[1]
	clone := ms[2]
	s.connect(a, b)
	s.connect(b, clone)
	joinAll(a, b)
	check := stream(b, a)
	clone.join("eth*", "--node", "a")
	says := func(text string) func(host.Status) bool {
		return func(s host.Status) bool { return strings.Contains(strings.Join(s.Troubles, "\n"), text) }
	}
	clone.await("it says why", says(`another host is named "a", so this one stays out`))
	a.await("it says why", says(`a second host is named "a"`))
	a.awaitLog("is kept out")
	clone.awaitLog("stays out")
	settle(a, b)
	check("the clone's coming")
	if up := linksUp(clone.status()); up != 0 {
		t.Errorf("the clone has %d links", up)
	}
}

func TestALinkThatCannotCarryTheMTUStaysOut(t *testing.T) {
	s, ms := newJoinedSite(t, "ab")
	w := s.connect(ms[0], ms[1])
	setMTU := func(mtu int) {
		fixture.Check(t, w[0].Do(func(l netlink.Link) error { return netlink.LinkSetMTU(l, mtu) }))
	}
	setMTU(1435)
	ms[0].join("eth1")
	ms[1].join("eth1")
	ms[0].await("it says so", func(s host.Status) bool {
		return s.Nodes == 1 && strings.Contains(fmt.Sprint(s.Neighbours),
			"small_mtu the MTU is 1435, and the network's key needs 1436")
	})
	setMTU(1436)
	settle(ms...)
	stream(ms[0], ms[1])("full-size packets")
}

func TestAStoppedAgentForwardsAndAWipedOneRejoins(t *testing.T) {
	s, ms := newJoinedSite(t, "abc")
	a := ms[0]
	b := ms[1]
	c := ms[2]
	s.connect(a, b)
	s.connect(b, c)
	joinAll(ms...)
	before := b.status()
	check := stream(a, c)
	fixture.Check(t, b.agent.Process.Signal(syscall.SIGTERM))
	fixture.Check(t, b.agent.Wait())
	a.await("it names b", func(s host.Status) bool {
		return strings.Contains(fmt.Sprint(s.Troubles), `"b" has stopped`)
	})
	a.kill()
	a.join("eth*")
	a.await("it has a coordinator", func(s host.Status) bool { return s.Coordinator == "a" })
	b.join("eth*")
	if after := settle(ms...); after.Plan != before.Plan {
		t.Error("the plan has changed")
	}
	check("the stop")

	b.kill()
	s.write("b/joined.json", "")
	b.join("eth*")
	b.awaitLog("the stored state is damaged")
	settle(ms...)
	if b.status().IPv4 != before.IPv4 {
		t.Error("its address has changed")
	}
	a.reaches(c)
}

func TestAReloadRefusesAKeyThatWouldCutTheHostOff(t *testing.T) {
	s, ms := newJoinedSite(t, "ab")
	a := ms[0]
	s.connect(a, ms[1])
	key, err := os.ReadFile(s.key)
	fixture.Check(t, err)
	a.join("eth*", "--key", s.write("a.key", string(key)))
	ms[1].join("eth*")
	settle(ms...)
	check := stream(a, ms[1])
	for want, text := range map[string]string{
		"MTU has changed from 1320 to 1300": strings.Replace(string(key), "mtu: 1320", "mtu: 1300", 1),
		"pools have changed":                strings.Replace(string(key), ".0.0/16", ".0.0/17", 1),
		"another network's":                 spinney(t, "key", "-o", "-").succeeds(t),
	} {
		s.write("a.key", text)
		a.do("reload").fails(t, 1, want)
	}
	settle(ms...)
	check("the refusals")
}
