package sim_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/sim"
)

var leaf = identity.Grant{Leaf: true}

// invited gives every host a key of its own, and starts none.
func invited(t *testing.T, topology string, seed uint64, grants map[int]identity.Grant) *sim.Network {
	n := sim.New(fixture.Generate(t, topology), sim.Options{Seed: seed, Keyed: true, Encode: true})
	for i, h := range n.Hosts {
		h.Invite(grants[i])
	}
	return n
}

func start(t *testing.T, n *sim.Network, hosts ...*sim.Host) {
	t.Helper()
	for _, h := range hosts {
		h.Start()
	}
	fixture.Check(t, n.Settle(5*time.Second))
}

func wantMembers(t *testing.T, n *sim.Network, want ...int) {
	t.Helper()
	fixture.Check(t, n.Run(3*time.Second))
	fixture.Check(t, n.Settle(5*time.Second))
	for i, h := range n.Hosts {
		if members(h) != want[i] {
			t.Fatalf("%s has %d members, not %d, and says %q", h, members(h), want[i], h.Status().Troubles)
		}
	}
}

func TestARevokedHostIsPlannedOutAndItsNameReturnsOnlyWithANewKey(t *testing.T) {
	for _, grant := range []identity.Grant{{}, leaf} {
		n := invited(t, "ring:5", 0, map[int]identity.Grant{0: grant})
		n.Hosts[4].Name = "0"
		n.Hosts[4].Invite(grant) // a thief's, which stays off at first
		start(t, n, n.Hosts[:4]...)
		n.Hosts[2].Revoke("0")
		fixture.Check(t, n.Settle(3*time.Second))
		n.Hosts[0].Invite(grant)
		n.Hosts[0].Wish(0) // which restarts it
		n.Hosts[3].Wipe()
		n.Hosts[4].Start()
		wantMembers(t, n, 4, 4, 4, 4, 1)
	}
}

func TestAHostThatMissedARevocationLearnsOfTheNewInvitation(t *testing.T) {
	n := invited(t, "line:4", 0, nil)
	start(t, n, n.Hosts...)
	for range 10 { // so that the old key's record has the higher number
		n.Cables[0].FalseAlarm()
		fixture.Check(t, n.Run(time.Second))
	}
	n.Cables[2].SetCut(true)
	n.Hosts[1].Revoke("0")
	n.Hosts[0].Reinvite()
	wantMembers(t, n, 3, 3, 3, 1)
	n.Cables[2].SetCut(false)
	wantMembers(t, n, 4, 4, 4, 4)
}

func TestAPinBeatsSeniorityAndTheFirstOfTwoKeepsIt(t *testing.T) {
	for seed := range uint64(4) {
		n := invited(t, "line:4", seed, nil)
		start(t, n, n.Hosts[:2]...)
		pin := identity.Grant{IPv4: n.Hosts[0].Address()}
		for _, h := range n.Hosts[2:] {
			h.Invite(pin)
			start(t, n, h)
		}
		addresses := map[netip.Addr]*sim.Host{}
		for _, h := range n.Hosts {
			addresses[h.Address()] = h
		}
		if addresses[pin.IPv4] != n.Hosts[2] || len(addresses) != 4 || !says(n.Hosts[3], `"2" is pinned to`) {
			t.Fatalf("the addresses are %v, and the last says %q", addresses, n.Hosts[3].Status().Troubles)
		}
		n.Hosts[2].Reinvite()
		n.Hosts[3].Reinvite()
		wantMembers(t, n, 4, 4, 4, 4)
		if n.Hosts[2].Address() != pin.IPv4 {
			t.Fatalf("a restart has moved it to %s", n.Hosts[2].Address())
		}
	}
}

func TestTheMTUFallsAndRisesWithTheMembersWishes(t *testing.T) {
	n := invited(t, "line:4", 0, map[int]identity.Grant{3: leaf})
	start(t, n, n.Hosts...)
	for _, step := range []struct{ host, wish, want int }{{3, 1280, 0}, {0, 1350, 1350}, {2, 1300, 1300}, {2, 0, 1350}, {0, 0, 0}} {
		n.Hosts[step.host].Wish(step.wish)
		wantMembers(t, n, 4, 4, 4, 4)
		if got := n.Hosts[3].Status().Active.MTU; got != step.want {
			t.Fatalf("after %+v the MTU is %d", step, got)
		}
	}
}

func TestANarrowLinkComesUpByTheFarEndsWish(t *testing.T) {
	n := invited(t, "line:4", 0, nil)
	n.Cables[2].SetMTU(1300)
	start(t, n, n.Hosts...)
	wantMembers(t, n, 3, 3, 3, 1)
	n.Hosts[3].Wish(1300)
	wantMembers(t, n, 4, 4, 4, 4)
	n.Hosts[3].Wish(0)
	wantMembers(t, n, 3, 3, 3, 1)
}

func TestLeavesAndAnMTUWaitForTheLastReleasedHost(t *testing.T) {
	for seed := range uint64(6) {
		n := sim.New(fixture.Generate(t, "line:4"), sim.Options{Seed: seed, Keyed: true})
		n.Hosts[0].Invite(leaf)
		n.Hosts[1].MTU = 1300
		n.Hosts[3].Released = true
		start(t, n, n.Hosts[:3]...)
		n.Hosts[3].Start()
		wantMembers(t, n, 1, 3, 3, 3)
		if !says(n.Hosts[1], "leaves are kept out") || !says(n.Hosts[1], "the MTU cannot be lowered") {
			t.Fatalf("it says %q", n.Hosts[1].Status().Troubles)
		}
		n.Hosts[3].Upgrade()
		wantMembers(t, n, 4, 4, 4, 4)
	}
}

func TestASickLeafHoldsANewcomerUpForOnlyAMoment(t *testing.T) {
	for _, sicken := range []func(*sim.Host){
		(*sim.Host).Hang,
		(*sim.Host).Refuse,
		func(h *sim.Host) { h.Stop(false) },
		func(h *sim.Host) { h.CrashLoop(30*time.Millisecond, 100*time.Millisecond) },
	} {
		n := invited(t, "grid:2x3", 0, map[int]identity.Grant{0: leaf})
		start(t, n, n.Hosts[:5]...)
		sicken(n.Hosts[0])
		n.Hosts[5].Start()
		fixture.Check(t, n.Run(4*time.Second))
		if members(n.Hosts[5]) < 5 {
			t.Fatalf("the newcomer has %d members", members(n.Hosts[5]))
		}
		n.Hosts[0].Cure()
		fixture.Check(t, n.Settle(time.Minute))
	}
}

func TestASecondHostWithOneKeyDoesNotTakeTheName(t *testing.T) {
	for seed := range uint64(6) {
		n := sim.New(fixture.Generate(t, "line:6"), sim.Options{Seed: seed, Keyed: true, Delay: 20 * time.Millisecond, Loss: 0.3})
		second := n.Hosts[5]
		second.Name = "0"
		for _, h := range n.Hosts {
			h.Start()
			fixture.Check(t, n.Settle(time.Minute))
		}
		fixture.Check(t, n.Run(time.Minute))
		if !says(second, "this one stays out") {
			t.Errorf("seed %d: it says %q", seed, second.Status().Troubles)
		}
	}
}
