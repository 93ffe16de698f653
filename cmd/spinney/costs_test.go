package main

import (
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
)

func TestOfflineCommandsUseCosts(t *testing.T) {
	triangle := writeFile(t, "triangle.txt", "a b 2\nb c 3\na c 10\n")
	if tr := decode[trace](t, spinney(t, "trace", triangle, "a", "c", "--json")); len(tr.Path) != 2 || tr.Cost != nil {
		t.Errorf("unasked: %+v", tr)
	}
	if tr := decode[trace](t, spinney(t, "trace", triangle, "a", "c", "--cost", "weight", "--json")); len(tr.Path) != 3 || *tr.Cost != 5 {
		t.Errorf("by weight: %+v", tr)
	}
	text := spinney(t, "trace", triangle, "a", "c", "--cost", "weight", "--fail-node", "b").succeeds(t)
	if !strings.Contains(text, "at a cost of 10; the cheapest path costs 10") {
		t.Error(text)
	}
	spinney(t, "plan", triangle, "-o", "-", "--cost", "delay").fails(t, 1,
		`triangle.txt:1: the link between "a" and "b" has no delay`)
	spinney(t, "eval", "ring:4", "--cost", "distance").fails(t, 1, "has no location")
	spinney(t, "eval", triangle, "--cost", "weight", "--growth", "bfm").fails(t, 1, "take no costs")
}

// sentOn returns the packets that a machine has sent on each interface.
func (m *machine) sentOn() map[string]uint64 {
	sent := map[string]uint64{}
	for _, n := range m.status().Neighbours {
		for _, l := range n.Links {
			sent[l.Interface] = l.Packets
		}
	}
	return sent
}

// usesOnly checks that a stream, which check waits for, leaves by one interface or by none.
func (m *machine) usesOnly(iface string, check func(string)) {
	m.Helper()
	check("before counting")
	before := m.sentOn()
	check("while counting")
	for name, sent := range m.sentOn() {
		if (sent > before[name]) != (name == iface) {
			m.Errorf("%s sent %d packets on %s, and should use %q", m.node, sent-before[name], name, iface)
		}
	}
}

func (m *machine) awaitCost(iface string, holds func(float64) bool) {
	m.Helper()
	m.await("the cost of "+iface+" is planned", func(s host.Status) bool {
		for _, n := range s.Neighbours {
			for _, l := range n.Links {
				if l.Interface == iface && holds(l.Cost) {
					return s.Settled
				}
			}
		}
		return false
	})
}

func TestTheCheapestOfParallelLinksCarriesTheTraffic(t *testing.T) {
	s := newSite(t, "nodes: {a: , b: }\nlinks: [{a: eth1, b: eth1, cost: 9}, {a: eth2, b: eth2, cost: 2}]")
	a := s.machine("a")
	b := s.machine("b")
	s.connect(a, b)
	cheap := s.connect(a, b)
	a.start()
	b.start()
	a.awaitLinksUp(2)
	check := stream(a, b)
	a.usesOnly("eth2", check)
	fixture.Check(t, cheap[0].Cut())
	a.awaitLinksUp(1)
	before := a.sentOn()["eth1"]
	fixture.Eventually(t, "the dear link takes over", func() bool { return a.sentOn()["eth1"] > before+100 })
}

func TestJoinedLinksCostWhatIsGivenOrMeasured(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	b := all[1]
	c := all[2]
	wires := s.ring(all...)
	joinAll(all...)
	check := stream(a, c)
	a.usesOnly("eth2", check)

	c.kill()
	c.join("eth*", "--cost", "a=50", "--cost", "wan=3")
	a.awaitCost("eth2", func(cost float64) bool { return cost == 50 })
	a.usesOnly("eth1", check)
	if troubles := strings.Join(c.status().Troubles, "\n"); !strings.Contains(troubles, `"wan", which is no neighbour`) {
		t.Errorf("c says %q", troubles)
	}

	c.kill()
	c.join("eth*")
	a.awaitCost("eth2", func(cost float64) bool { return cost == 1 })
	fixture.Check(t, wires[1].Impair(fabric.Impairment{Delay: 20 * time.Millisecond}))
	defer func() { fixture.Check(t, wires[1].Mend()) }()
	b.awaitCost("eth2", func(cost float64) bool { return cost >= 32 && cost <= 64 })
	check("while costs changed")
}

func TestDrainTakesTransitOffANodeWithNoLoss(t *testing.T) {
	s, all := newJoinedSite(t, "abcdez")
	a := all[0]
	b := all[1]
	c := all[2]
	z := all[5]
	s.ring(all[:5]...)
	s.connect(c, z)
	joinAll(all...)
	check := stream(a, c)
	b.usesOnly("eth2", check)
	b.do("drain").succeeds(t)
	b.usesOnly("", check)
	a.reaches(b)

	b.kill()
	b.join("eth*")
	settle(all...)
	if !b.status().Drained {
		t.Error("a restart undid it")
	}
	b.do("drain", "--undo").succeeds(t)
	b.usesOnly("eth2", check)
	c.do("drain").fails(t, 1, `"z" have no other way`)
	a.reaches(z)
}
