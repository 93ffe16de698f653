package lab_test

import (
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
)

func TestSealedLinksCarryJumboFramesInRecovery(t *testing.T) {
	t.Parallel()
	g := fixture.Generate(t, "ring:5")
	if jumbo.Redirected() {
		g.MTU = 9000
	}
	l := join(t, g, lab.Options{Seal: true, Invite: true, ProbeMisses: 30})
	before, err := l.Show("0")
	fixture.Check(t, err)
	p := path(l, "0", "2", true)
	p.Size = before.MTU - 48
	s, err := traffic.StartStream(t.Context(), p)
	fixture.Check(t, err)
	defer s.Stop()
	fixture.Check(t, l.FailLink(t.Context(), "1", "2", lab.Cut))
	_, err = s.Lost(t.Context())
	fixture.Check(t, err)
	var detours, refused uint64
	for _, node := range g.Nodes {
		status, err := l.Show(node.Name)
		fixture.Check(t, err)
		for mode, count := range status.Counters.Scanned {
			if mode != "greedy" {
				detours += count
			}
		}
		refused += status.Counters.Dropped["forged"] + status.Counters.Dropped["unsealed"] + status.Counters.Dropped["no_headroom"]
	}
	if detours == 0 || refused != 0 || !before.Neighbours[0].Links[0].Sealed || !before.Key.Invited {
		t.Errorf("%d packets of %d bytes took a detour, and %d were refused; %+v", detours, p.Size, refused, before)
	}
}

func TestALeafIsReachedThroughAFailureAndLosesNothingToPlans(t *testing.T) {
	t.Parallel()
	g := fixture.Parse(t, `
nodes: {a: , b: , c: , d: , leaf: {leaf: true}}
links: [{a: , b: }, {b: , c: }, {c: , d: }, {d: , a: }, {leaf: , a: }, {leaf: , c: }]`)
	l := join(t, g, patient)
	lostOut := stream(t, l, "leaf", "b")
	lostIn := stream(t, l, "d", "leaf")
	fixture.Check(t, l.FailLink(t.Context(), "leaf", "a", lab.Cut))
	hops(t, l, "a", "leaf")
	fixture.Check(t, l.Settle(t.Context()))
	lostOut()
	lostIn()
	fixture.Check(t, l.Heal(t.Context()))
	if out, in := lostOut(), lostIn(); out+in != 0 || hops(t, l, "a", "leaf") != 1 {
		t.Errorf("a change of plan lost %d packets from the leaf, and %d to it", out, in)
	}
}
