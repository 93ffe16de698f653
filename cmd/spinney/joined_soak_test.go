package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

// newSoakSite is newJoinedSite for a test that times things, and so has the machine to itself.
func newSoakSite(t *testing.T, hosts int) (*site, []*machine) {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
	fixture.NeedRoot(t)
	s := newLoneSite(t, "nodes: {unused:}")
	s.key = filepath.Join(s.dir, "network.key")
	spinney(t, "key", "-o", s.key).succeeds(t)
	var machines []*machine
	for i := range hosts {
		machines = append(machines, s.machine(fmt.Sprint("h", i)))
	}
	return s, machines
}

func (m *machine) joinAtOnce(flags ...string) {
	m.spawn(m.command(append([]string{"join", "eth*", "--key", m.key, "--node", m.node}, flags...)...))
}

func TestSoakCutsJustAfterAPlanChange(t *testing.T) {
	const cuts = 50
	s, ms := newSoakSite(t, 6)
	wires := s.ring(ms...)
	var losses []int
	for cut := range cuts {
		if cut%5 == 0 { // a network that has just formed has the most left to do
			for _, m := range ms {
				m.kill()
				m.do("unload").succeeds(t)
			}
			for _, m := range ms {
				m.joinAtOnce()
			}
		}
		from := ms[cut%5]
		to := ms[cut%5+1]
		wire := wires[cut%5]
		from.awaitLinksUp(2)
		settle(ms...)
		settled := time.Now()
		flow, err := traffic.StartStream(t.Context(), between(from, from.status().IPv4.String(), to, to.status().IPv4.String()))
		fixture.Check(t, err)
		if cut%5 != 0 {
			opposite := ms[(cut%5+3)%len(ms)]
			opposite.do("drain").succeeds(t)
			opposite.do("drain", "--undo").succeeds(t)
			settled = time.Now()
		}
		time.Sleep(time.Until(settled.Add(time.Duration(cut) * time.Second / cuts))) // the moment is what is tested
		fixture.Check(t, wire[cut%2].Cut())
		lost, err := flow.Lost(t.Context())
		fixture.Check(t, err)
		flow.Stop()
		losses = append(losses, lost)
		from.awaitLinksUp(1)
		fixture.Check(t, wire.Mend())
	}
	t.Log("packets lost, with each cut 20 ms later:", losses)
	if slices.Max(losses) > 5 {
		t.Error("a cut may lose 5")
	}
}

func TestSoakFortyHostsOnASwitch(t *testing.T) {
	s, ms := newSoakSite(t, 40)
	s.newSwitch(true, ms...)
	began := time.Now()
	for _, m := range ms {
		m.joinAtOnce("--probe-interval", "500ms") // 1,560 ends of links share this machine
	}
	ms[0].awaitLinksUp(len(ms) - 1)
	settle(ms...)
	took := time.Since(began)
	t.Logf("they settled in %.1f s", took.Seconds())
	if took > 20*time.Second {
		t.Error("they may take 20")
	}
}

// cpuOf returns the time that a machine's agent has run for.
func (m *machine) cpuOf() (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", m.agent.Process.Pid))
	for _, file := range threads {
		var ran time.Duration
		text, _ := os.ReadFile(file)
		_, _ = fmt.Sscan(string(text), &ran)
		total += ran
	}
	return total
}

func TestSoakAHubOfAHundredSites(t *testing.T) {
	s, sites := newSoakSite(t, 100)
	n := s.internet()
	for i, m := range sites {
		s.uplink(m, n.core, fmt.Sprintf("198.19.%d.0/24", i))
		m.spawn(m.command("join", "--key", m.key, "--node", m.node, "--peer", hubAddress))
		m.await("the agent answers", func(host.Status) bool { return true })
	}
	for range 10 {
		n.hub.kill()
		n.hub.do("unload").succeeds(t)
		for _, m := range sites {
			m.await("it is alone", func(s host.Status) bool { return s.Settled && s.Nodes == 1 })
		}
		began := time.Now()
		n.hub.spawn(n.hub.command("join", "--key", s.key, "--node", "hub", "--listen", "[::]"))
		n.hub.awaitLinksUp(len(sites))
		settle(append(sites, n.hub)...)
		took := time.Since(began)

		const idle = 3 * time.Second
		time.Sleep(idle)
		before := n.hub.cpuOf()
		time.Sleep(idle)
		share := float64(n.hub.cpuOf()-before) / float64(idle)
		t.Logf("they settled in %.1f s, and the hub idles at %.1f%% of a core", took.Seconds(), 100*share)
		if took > 20*time.Second || share > 0.1 {
			t.Error("that may be 20 s, and 10%")
		}

		began = time.Now()
		p := decode[agent.Picture](t, sites[0].do("status", "--json"))
		t.Logf("status took %v", time.Since(began).Round(time.Millisecond))
		if up := strings.Count(statesOf(p), ":up "); up != len(sites)+1 {
			t.Errorf("%d nodes have answered", up)
		}
	}
}

// The victim is on the one shortest path of a ring of five, and the revoker is two hops from it.
func TestSoakRevokingATransitNode(t *testing.T) {
	s, ms := newSoakSite(t, 5)
	s.ring(ms...)
	victim := ms[1]
	for _, m := range ms {
		m.invite(s.key)
		m.joinInvited("--probe-misses", "3")
	}
	settle(ms...)
	lost := outages(ms[0], ms[2])
	for range 5 {
		began := time.Now()
		ms[3].do("revoke", victim.node, "--key", s.key).succeeds(t)
		for _, m := range []*machine{ms[0], ms[2]} {
			m.await("the victim is cut off", func(s host.Status) bool { return !hasNeighbour(s, victim.node) })
		}
		took := time.Since(began)
		settle(ms[0], ms[2], ms[3], ms[4])
		cost := lost()
		t.Logf("it was cut off after %v, and the others lost %d packets", took.Round(time.Millisecond), cost)
		if took > 2*time.Second || cost > 50 {
			t.Error("that may be 2 s, and the 50 packets of a silent failure")
		}
		victim.invite(s.key)
		victim.do("reload").succeeds(t)
		settle(ms...)
		lost()
	}
}
