package sim_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/control/sim"
)

var large = flag.Int("nodes", 150, "the size of the large network")

func settled(t *testing.T, topology string, options sim.Options, off ...int) *sim.Network {
	t.Helper()
	n := sim.New(fixture.Generate(t, topology), options)
	for i, h := range n.Hosts {
		if !slices.Contains(off, i) {
			h.Start()
		}
	}
	fixture.Check(t, n.Settle(time.Minute))
	return n
}

func says(h *sim.Host, trouble string) bool {
	return slices.ContainsFunc(h.Status().Troubles, func(s string) bool { return strings.Contains(s, trouble) })
}

func members(h *sim.Host) int { return len(h.Status().Active.Members) }

func TestALargeNetworkSettlesAndAChangeCostsTenMessagesALink(t *testing.T) {
	last := *large - 1
	n := settled(t, fmt.Sprintf("ba:%d,2", *large), sim.Options{}, last)
	t.Logf("%d nodes settled by %v, with %.0f messages a link",
		last, n.Now()-time.Second, float64(n.Messages)/float64(len(n.Cables)))
	for _, change := range []struct {
		name string
		make func()
	}{
		{"a node joins", n.Hosts[last].Start},
		{"a link fails", func() { n.Cables[len(n.Cables)/2].SetCut(true) }},
		{"it returns", func() { n.Cables[len(n.Cables)/2].SetCut(false) }},
		{"a node dies", n.Hosts[last].PowerOff},
	} {
		fixture.Check(t, n.Run(5*time.Second))
		before := n.Messages
		change.make()
		fixture.Check(t, n.Run(10*time.Second))
		fixture.Check(t, n.Settled())
		cost := float64(n.Messages-before) / float64(len(n.Cables))
		t.Logf("%s: %.1f messages a link", change.name, cost)
		if cost > 10 || cost < 4 {
			t.Error("a change takes two waves, and may cost 10")
		}
	}
	before := n.Messages
	fixture.Check(t, n.Run(time.Hour))
	if n.Messages != before {
		t.Errorf("a quiet network sent %d messages", n.Messages-before)
	}
}

func TestNodesJoinUnderEndlessChurn(t *testing.T) {
	for seed := range uint64(20) {
		n := settled(t, "grid:4x4", sim.Options{Seed: seed, Loss: 0.01}, 15)
		for step := range 300 {
			cable := n.Cables[(step/2*7+int(seed))%(len(n.Cables)-4)]
			cable.SetCut(!cable.IsCut())
			if step == 200 {
				n.Hosts[15].Start()
			}
			fixture.Check(t, n.Run(50*time.Millisecond))
		}
		if members(n.Hosts[15]) < 15 {
			t.Errorf("seed %d: the new node is in a plan of %d after 5 s", seed, members(n.Hosts[15]))
		}
	}
}

func TestANodeThatComesAndGoesNeverTakesOver(t *testing.T) {
	n := settled(t, "ring:6", sim.Options{}, 0)
	coordinator := n.Hosts[1].Status().Coordinator
	for range 30 { // each boot draws a new key
		n.Hosts[0].Start()
		fixture.Check(t, n.Settle(time.Minute))
		n.Cables[0].SetCut(true)
		n.Cables[5].SetCut(true)
		fixture.Check(t, n.Settle(time.Minute)) // it is now its own coordinator
		n.Cables[0].SetCut(false)
		n.Cables[5].SetCut(false)
		fixture.Check(t, n.Settle(time.Minute))
		if now := n.Hosts[0].Status().Coordinator; now != coordinator {
			t.Fatalf("%s took over from %s", now, coordinator)
		}
		n.Hosts[0].PowerOff()
	}
}

func TestAStoppedAgentIsNoChangeAndHoldsOneBackFor30Seconds(t *testing.T) {
	n := settled(t, "ring:6", sim.Options{}, 5)
	end := n.Hosts[0]
	watcher := n.Hosts[2] // of the line 0-1-2-3-4
	before := n.Activations
	end.Stop(true)
	fixture.Check(t, n.Run(time.Hour))
	if n.Activations != before || !watcher.Status().Settled || !says(watcher, `"0" has stopped`) {
		t.Fatalf("%d activations, and %+v", n.Activations-before, watcher.Status())
	}
	n.Hosts[5].Start()
	fixture.Check(t, n.Run(29*time.Second))
	if n.Activations != before {
		t.Fatal("the change did not wait")
	}
	fixture.Check(t, n.Run(2*time.Second))
	if members(n.Hosts[5]) != 5 {
		t.Fatalf("the plan has %d members", members(n.Hosts[5]))
	}
	end.Start()
	fixture.Check(t, n.Settle(time.Second))
}

func TestChangesWaitForAStoppedAgentThatOthersLieBehind(t *testing.T) {
	n := settled(t, "line:5", sim.Options{}, 4)
	before := n.Activations
	n.Hosts[1].Stop(true)
	n.Hosts[4].Start()
	fixture.Check(t, n.Run(time.Hour))
	if n.Activations != before || !says(n.Hosts[3], `"1" has stopped; changes wait`) {
		t.Fatalf("%d activations, and %+v", n.Activations-before, n.Hosts[3].Status())
	}
	n.Hosts[1].Start()
	fixture.Check(t, n.Settle(5*time.Second))
}

func TestARestartChangesNoPlanEvenBesideAStoppedAgent(t *testing.T) {
	n := settled(t, "line:4", sim.Options{})
	before := n.Activations
	n.Hosts[1].Stop(false)
	for _, h := range []*sim.Host{n.Hosts[0], n.Hosts[2], n.Hosts[3], n.Hosts[1]} {
		h.Stop(true)
		fixture.Check(t, n.Run(time.Second))
		h.Start()
		fixture.Check(t, n.Run(time.Minute))
	}
	fixture.Check(t, n.Settled())
	if n.Activations != before {
		t.Errorf("%d activations", n.Activations-before)
	}
}

func TestASecondHostOfOneNameStaysOutUntilTheFirstHasGone(t *testing.T) {
	for seed := range uint64(10) {
		n := settled(t, "line:4", sim.Options{Seed: seed}, 3)
		first := n.Hosts[0]
		second := n.Hosts[3]
		second.Name = first.Name
		second.Start()
		fixture.Check(t, n.Settle(5*time.Second))
		if !says(second, "this one stays out") || !says(first, "is kept out") {
			t.Fatalf("they say %q and %q", first.Status().Troubles, second.Status().Troubles)
		}
		address := first.Address()
		first.PowerOff()
		fixture.Check(t, n.Settle(5*time.Second))
		if says(second, "stays out") || second.Address() != address {
			t.Fatalf("it has %s, and says %q", second.Address(), second.Status().Troubles)
		}
	}
}

func TestAddressesStayPutInACrowdedPool(t *testing.T) {
	n := sim.New(fixture.Generate(t, "line:12"), sim.Options{Pool: netip.MustParsePrefix("10.0.0.0/28")})
	addresses := map[*sim.Host]netip.Addr{}
	check := func() {
		fixture.Check(t, n.Settle(time.Minute))
		for h, had := range addresses {
			if h.Address() != had {
				t.Fatalf("%s moved from %s to %s", h, had, h.Address())
			}
		}
	}
	for _, h := range n.Hosts {
		h.Start()
		check()
		addresses[h] = h.Address()
	}
	for _, h := range n.Hosts {
		h.PowerOff()
		fixture.Check(t, n.Settle(time.Minute))
		h.Start()
		check()
	}
}

func TestAFullNetworkTurnsHostsAway(t *testing.T) {
	n := settled(t, "line:6", sim.Options{MaxNodes: 4}, 4, 5)
	before := n.Activations
	n.Hosts[4].Start()
	n.Hosts[5].Start()
	fixture.Check(t, n.Run(time.Minute))
	if n.Activations != before || members(n.Hosts[0]) != 4 || !says(n.Hosts[5], "6 hosts want to join, and the network takes 4") {
		t.Errorf("%d activations, and %+v", n.Activations-before, n.Hosts[5].Status())
	}
}

func TestHostsThatWereLongApartFindEachOtherAgain(t *testing.T) {
	n := settled(t, "line:6", sim.Options{})
	n.Cables[2].SetCut(true)
	fixture.Check(t, n.Run(6*time.Minute))
	n.Hosts[2].Stop(true) // it keeps records for longer than the others, since its count starts again
	n.Hosts[2].Start()
	fixture.Check(t, n.Run(6*time.Minute))
	n.Cables[0].FalseAlarm()
	n.Cables[4].FalseAlarm()
	fixture.Check(t, n.Run(time.Minute))
	n.Cables[2].SetCut(false)
	fixture.Check(t, n.Settle(5*time.Second))
}
