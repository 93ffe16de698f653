package sim_test

import (
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/control/sim"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestEveryHostSaysWhyAMemberIsOut(t *testing.T) {
	for why, sicken := range map[string]func(*sim.Host){
		"has stopped answering":                   (*sim.Host).Hang,
		"cannot stage a plan (there is no memory": (*sim.Host).Refuse,
		"keeps crashing":                          func(h *sim.Host) { h.CrashLoop(30*time.Millisecond, 2*time.Second) },
	} {
		n := settled(t, "grid:3x3", sim.Options{}, 8)
		sicken(n.Hosts[0])
		fixture.Check(t, n.Run(10*time.Second))
		n.Hosts[8].Start()
		fixture.Check(t, n.Run(time.Hour)) // its record is forgotten meanwhile
		n.Cables[len(n.Cables)-1].SetCut(true)
		fixture.Check(t, n.Run(15*time.Second))
		for _, h := range n.Hosts[1:] {
			if !says(h, `the agent of "0" `+why) || members(h) != 8 {
				t.Fatalf("%s has %d members, and says %q", h, members(h), h.Status().Troubles)
			}
		}
		n.Hosts[0].Cure()
		fixture.Check(t, n.Settle(time.Minute))
	}
}

func TestARefuserThatOthersLieBehindStaysAndIsSeldomAsked(t *testing.T) {
	n := settled(t, "line:5", sim.Options{}, 4)
	before := n.Activations
	n.Hosts[1].Refuse()
	n.Hosts[4].Start()
	fixture.Check(t, n.Run(10*time.Minute))
	if n.Activations != before || n.Hosts[1].Refusals > 60 {
		t.Errorf("%d activations, and %d refusals", n.Activations-before, n.Hosts[1].Refusals)
	}
	for _, h := range n.Hosts {
		if !says(h, `"1" cannot stage a plan`) {
			t.Errorf("%s says %q", h, h.Status().Troubles)
		}
	}
	n.Hosts[1].Cure()
	fixture.Check(t, n.Settle(20*time.Second))
}

func TestAPlanThatMostRefuseBreaksNothing(t *testing.T) {
	for sound := range 5 {
		n := settled(t, "grid:2x3", sim.Options{Seed: uint64(sound)}, 5)
		for i, h := range n.Hosts[:5] {
			if i != sound {
				h.Refuse()
			}
		}
		n.Hosts[5].Start()
		fixture.Check(t, n.Run(10*time.Minute))
		for _, h := range n.Hosts[:5] {
			if members(h) != 5 {
				t.Fatalf("%s has %d members, while %d is sound", h, members(h), sound)
			}
			h.Cure()
		}
		fixture.Check(t, n.Settle(time.Minute))
	}
}

func TestNoNumberFreezesTheNetwork(t *testing.T) {
	for _, number := range sim.AbsurdNumbers {
		for what, damage := range map[string]func(h, other *sim.Host){
			"promise":  func(h, _ *sim.Host) { h.DamagePromise(number) },
			"answer":   func(h, _ *sim.Host) { h.ForgeAnswer(number) },
			"sequence": func(h, other *sim.Host) { h.ForgeRecord(other, number) },
		} {
			n := settled(t, "ring:6", sim.Options{Encode: true})
			damage(n.Hosts[0], n.Hosts[3])
			for _, h := range n.Hosts { // each return takes new numbers
				h.PowerOff()
				fixture.Check(t, n.Run(2*time.Second))
				h.Start()
				if err := n.Settle(30 * time.Second); err != nil {
					t.Fatalf("with %d in a %s: %v", number, what, err)
				}
			}
		}
	}
}

func TestAUDPLinkReturnsFromAnyOutage(t *testing.T) {
	for seed := range uint64(40) {
		n := settled(t, "line:2", sim.Options{Seed: seed, UDP: 1})
		c := n.Cables[0]
		for _, outage := range []time.Duration{15 * time.Second, time.Hour} {
			c.SetCut(true)
			fixture.Check(t, n.Run(outage))
			c.Rebind()
			c.SetNarrow(seed%2 == 0)
			c.SetCut(false)
			fixture.Check(t, n.Run(15*time.Second))
			c.SetNarrow(false)
			fixture.Check(t, n.Settle(5*time.Second))
		}
	}
}

func TestAFeatureIsOnOnlyWhileEveryMemberHasIt(t *testing.T) {
	n := sim.New(fixture.Generate(t, "line:5"), sim.Options{Encode: true})
	isOn := func() bool {
		fixture.Check(t, n.Settle(time.Minute))
		return slices.Contains(n.Hosts[0].Status().Active.Features, sim.MadeUpFeature)
	}
	for i, h := range n.Hosts {
		h.Released = i > 0
		if i < 4 {
			h.Start()
		}
	}
	for _, i := range []int{3, 1, 2} { // the last is the only way between the others
		if isOn() {
			t.Fatalf("it is on before %d has it", i)
		}
		n.Hosts[i].Upgrade()
	}
	on := isOn()
	n.Hosts[4].Start()
	if stillOn := isOn(); !on || stillOn {
		t.Errorf("it is on once all have it: %t, and after an older host has joined: %t", on, stillOn)
	}
}

func TestANewcomerToASwitchCostsNoMoreThanTheLinksGrow(t *testing.T) {
	costOf := func(hosts int) (bytesALink int) {
		var pairs []topo.Pair
		for a := range hosts {
			for b := range a {
				pairs = append(pairs, topo.Pair{a, b})
			}
		}
		n := sim.New(fixture.Graph(t, hosts, pairs...), sim.Options{Encode: true})
		for _, h := range n.Hosts[1:] {
			h.Start()
		}
		fixture.Check(t, n.Settle(time.Minute))
		fixture.Check(t, n.Run(10*time.Second))
		before := n.Bytes
		n.Hosts[0].Start()
		fixture.Check(t, n.Run(10*time.Second))
		fixture.Check(t, n.Settled())
		t.Logf("%d hosts: %d bytes a link", hosts, (n.Bytes-before)/len(pairs))
		return (n.Bytes - before) / len(pairs)
	}
	if small, large := costOf(16), costOf(40); large > small+small/10 {
		t.Error("each link pays more on a larger switch")
	}
}
