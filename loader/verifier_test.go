package loader

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

// The kernel's own limit is a million for each program. But a lab pays for
// verification on every node, so the budgets are little over what Linux 6.1 or
// 6.18 needs, whichever is more. Only a gateway has the programs for LANs.
func TestVerifierBudget(t *testing.T) {
	for _, c := range []struct {
		topology              string
		options               plan.Options
		geocast, lans, joined bool
		budget                uint32
	}{
		{"abilene", plan.Options{}, false, false, false, 18_000},
		{"abilene", plan.Options{}, true, false, false, 20_500},
		{"abilene", plan.Options{}, false, true, false, 33_000},
		{"abilene", plan.Options{}, false, false, true, 18_000},
		{"abilene", plan.Options{}, true, true, true, 36_000},
		{"abilene", plan.Options{Scheme: plan.Tree}, false, false, false, 14_000},
		{"abilene", plan.Options{Scheme: plan.LFR}, false, false, false, 14_000},
		{"ring:60", plan.Options{Scheme: plan.RRL}, false, false, false, 15_500},
		{"ba:20000,2", plan.Options{Trees: 16}, false, false, false, 34_000},
	} {
		image, _ := fixture.Plan(t, fixture.Generate(t, c.topology), c.options).Table(0).Image()
		spec, err := specFor(image.Shape())
		fixture.Check(t, err)
		sizeDirectory(spec, image.Shape(), directoryRoom{})
		spec.Maps["geocast_tables"].MaxEntries = bpf.GeocastBanks
		if !c.geocast {
			withoutGeocast(spec)
		}
		if !c.lans {
			withoutLANs(spec)
		}
		loaded, err := newNode(t, NodeOptions{MayGuard: c.joined}).load(spec)
		if refusal, is := errors.AsType[*ebpf.VerifierError](err); is {
			t.Fatalf("%-25v", refusal)
		}
		fixture.Check(t, err)
		wantWithin(t, fmt.Sprintf("%s, %s (joined: %t)", c.topology, c.options.Scheme, c.joined), loaded.Programs, c.budget)
		loaded.Close()
	}
}

func TestVerifierBudgetOfTheGuards(t *testing.T) {
	guards := loadGuards(t, newNode(t, NodeOptions{MayGuard: true}))
	wantWithin(t, "for leaves", map[string]*ebpf.Program{"take_clear": guards.programs[bpf.GuardJumpClear]}, 1_500)
	fixture.Check(t, guards.LoadCipher())
	wantWithin(t, "the cipher", map[string]*ebpf.Program{
		"send_sealed": guards.programs[bpf.GuardJumpSeal],
		"take_sealed": guards.programs[bpf.GuardJumpSealed],
	}, 18_500)
}

func wantWithin(t *testing.T, what string, programs map[string]*ebpf.Program, budget uint32) {
	t.Helper()
	var total uint32
	counts := map[string]uint32{}
	for name, program := range programs {
		info, err := program.Info()
		fixture.Check(t, err)
		count, _ := info.VerifiedInstructions()
		total += count
		counts[name] = count
	}
	t.Logf("%s: %d instructions, for a budget of %d: %v", what, total, budget, counts)
	if total == 0 || total > budget {
		t.Error("that is over the budget")
	}
}
