package loader

import (
	"testing"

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
		{"abilene", plan.Options{}, false, false, 13_000},
		{"abilene", plan.Options{}, true, false, 15_500},
		{"abilene", plan.Options{}, false, true, 28_000},
		{"abilene", plan.Options{Scheme: plan.Tree}, false, false, 11_000},
		{"abilene", plan.Options{Scheme: plan.LFR}, false, false, 11_000},
		{"ring:60", plan.Options{Scheme: plan.RRL}, false, false, 13_000},
		{"ba:20000,2", plan.Options{Trees: 16}, false, false, 19_500},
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
		fixture.Check(t, err)
		var total uint32
		for _, program := range loaded.Programs {
			info, err := program.Info()
			fixture.Check(t, err)
			count, _ := info.VerifiedInstructions()
			total += count
		}
		loaded.Close()
		t.Logf("%+v: %d instructions", c, total)
		if total == 0 || total > c.budget {
			t.Error("that is over the budget")
		}
	}
}
