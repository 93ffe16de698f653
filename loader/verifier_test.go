package loader

import (
	"errors"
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
	fixture.NeedRoot(t)
	node, err := NewNode(NodeOptions{})
	fixture.Check(t, err)
	defer node.Close()
	for _, c := range []struct {
		topology      string
		options       plan.Options
		geocast, lans bool
		budget        uint32
	}{
		{"abilene", plan.Options{}, false, false, 18_000},
		{"abilene", plan.Options{}, true, false, 20_500},
		{"abilene", plan.Options{}, false, true, 33_000},
		{"abilene", plan.Options{Scheme: plan.Tree}, false, false, 14_000},
		{"abilene", plan.Options{Scheme: plan.LFR}, false, false, 14_000},
		{"ring:60", plan.Options{Scheme: plan.RRL}, false, false, 15_500},
		{"ba:20000,2", plan.Options{Trees: 16}, false, false, 34_000},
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
		loaded, err := node.load(spec)
		if refusal, is := errors.AsType[*ebpf.VerifierError](err); is {
			t.Fatalf("%-25v", refusal)
		}
		fixture.Check(t, err)
		var total uint32
		counts := map[string]uint32{}
		for name, program := range loaded.Programs {
			info, err := program.Info()
			fixture.Check(t, err)
			count, _ := info.VerifiedInstructions()
			total += count
			counts[name] = count
		}
		loaded.Close()
		t.Logf("%s, %s: %d instructions, for a budget of %d: %v", c.topology, c.options.Scheme, total, c.budget, counts)
		if total == 0 || total > c.budget {
			t.Error("that is over the budget")
		}
	}
}
