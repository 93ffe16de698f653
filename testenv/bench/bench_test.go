package bench

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

func TestMedianAndSpread(t *testing.T) {
	if s := (Samples{12, 8, 100, 10, 9}); s.Median() != 10 || s.Spread() != 0.15 {
		t.Errorf("median %v, spread %v", s.Median(), s.Spread())
	}
	if median := (Samples{1, 2}).Median(); median != 1.5 {
		t.Errorf("median %v", median)
	}
}

// A case fails by itself if its frames take another path, so this tests every one.
func TestEveryCaseRuns(t *testing.T) {
	fixture.NeedRoot(t)
	cases, err := perPacket(t.Context(), Options{Rounds: 1}, !fixture.FullSize())
	fixture.Check(t, err)
	for i, recipe := range recipes {
		if c := cases[i]; c.Name != recipe.name || len(c.Nanoseconds) != 1 || c.Nanoseconds[0] <= 0 {
			t.Errorf("%s: %+v", recipe.name, c)
		}
	}
}

func TestDropsAreNotTimed(t *testing.T) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	r := &rig{fabric: f, plans: map[table]*plan.Plan{}}
	defer func() { fixture.Check(t, r.close()) }()
	h, err := r.prepare(recipe{make: func(r *rig) (subject, error) {
		n, errLoad := table{}.load(r)
		s, err := n.subject(n.indexed, func(h *wire.Header, destination int) bool {
			h.HopLimit = uint16(destination % 100)
			return true
		})
		return s, errors.Join(errLoad, err)
	}})
	fixture.Check(t, err)
	if _, err := h.sample(1); err == nil || !strings.Contains(err.Error(), "took the path") {
		t.Errorf("got %v", err)
	}
}

func TestChainsCarryTheirLoads(t *testing.T) {
	fixture.NeedRoot(t)
	chains, err := Chains(t.Context(), Options{Rounds: 1})
	fixture.Check(t, err)
	if len(chains) != 4 {
		t.Fatalf("%d chains", len(chains))
	}
	for _, c := range chains {
		if c.PacketsPerSecond[0] <= 0 || c.TCPBitsPerSecond[0] <= 0 {
			t.Errorf("%+v", c)
		}
	}
}

func TestGatewaysCarryTheirLoads(t *testing.T) {
	fixture.NeedRoot(t)
	gateways, err := Gateways(t.Context(), Options{Rounds: 1})
	fixture.Check(t, err)
	if len(gateways) != 3 || gateways[0].KernelShare > 0.01 || gateways[1].KernelShare < 0.6 || gateways[2].KernelShare < 0.99 {
		t.Errorf("%+v", gateways)
	}
}

func TestTunnelsCarryTheirLoads(t *testing.T) {
	fixture.NeedRoot(t)
	fixture.NeedProgram(t, wireGuardProgram())
	tunnels, err := Tunnels(t.Context(), Options{Rounds: 1})
	fixture.Check(t, err)
	if len(tunnels) != 3 {
		t.Fatalf("%d tunnels", len(tunnels))
	}
	for _, tunnel := range tunnels {
		if len(tunnel.PacketsPerSecond) != 1 || tunnel.PacketsPerSecond[0] <= 0 || tunnel.TCPBitsPerSecond[0] <= 0 {
			t.Errorf("%+v", tunnel)
		}
	}
}

func TestAWireGuardThatIsMissingOrOldIsLeftOut(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	if path, about := findWireGuard(t.Context()); path != "" || about != "not installed" {
		t.Errorf("%q, %q", path, about)
	}
	fixture.Check(t, os.WriteFile(filepath.Join(dir, "wireguard-go"), []byte("#!/bin/sh\necho wireguard-go v0.0.20220316\n"), 0o700))
	if path, about := findWireGuard(t.Context()); path != "" || !strings.Contains(about, "v0.0.20220316 is too old") {
		t.Errorf("%q, %q", path, about)
	}
}

func TestOutagesWithoutOtherRouters(t *testing.T) {
	fixture.NeedRoot(t)
	t.Setenv("PATH", t.TempDir())
	outages, err := Outages(t.Context(), Options{Rounds: 1})
	fixture.Check(t, err)
	// Probes cannot find a silent failure before some packets have met it.
	if len(outages) != 3 || outages[0].Silent[0] == 0 || outages[1].About != "not installed" || outages[2].Cut != nil {
		t.Errorf("%+v", outages)
	}
}

func TestARouterThatDiesIsQuoted(t *testing.T) {
	fixture.NeedRoot(t)
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	fixture.Check(t,
		os.WriteFile(filepath.Join(dir, bird.name), []byte("#!/bin/sh\necho no such library >&2\nexit 127\n"), 0o700))
	p, err := plan.Open("line:2")
	fixture.Check(t, err)
	if _, err := bird.start(t.Context(), scene{plan: p, to: 1}); err == nil || !strings.Contains(err.Error(), `exit status 127: "no such library"`) {
		t.Errorf("got %v", err)
	}
}

func TestFormationsWithoutOtherRouters(t *testing.T) {
	fixture.NeedRoot(t)
	t.Setenv("PATH", t.TempDir())
	formations, err := Formations(t.Context(), Options{Rounds: 1, Topology: "ring:5"})
	fixture.Check(t, err)
	if len(formations) != 3 || len(formations[0].Settle) != 1 || len(formations[0].Join) != 1 || formations[1].About != "not installed" {
		t.Errorf("%+v", formations)
	}
}
