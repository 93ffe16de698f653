package eval_test

import (
	"math"
	"reflect"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

func loadOn(t *testing.T, topology string, scheme plan.Scheme, fail string, e eval.Experiment) eval.Result {
	t.Helper()
	e.Failures = failures(t, fail)
	e.Load = true
	e.Seed = 1
	p := fixture.Plan(t, fixture.Generate(t, topology), plan.Options{Scheme: scheme})
	results, err := e.Run(t.Context(), []*plan.Plan{p})
	fixture.Check(t, err)
	return results[0]
}

func TestTheBusiestLinkByHand(t *testing.T) {
	for _, c := range []struct {
		topology string
		scheme   plan.Scheme
		fail     string
		pairs    int
		want     float64
	}{
		{"line:9", plan.Auto, "none", 0, 1},
		{"line:9", plan.Auto, "none", 7, 1},      // ECMP has the same sample
		{"line:9", plan.Auto, "links", 0, 1},     // and neither counts the pairs that are cut off
		{"clos:3x4", plan.Tree, "none", 0, 3},    // one spine is nearer in the tree than the other two
		{"clos:2x4", plan.Auto, "nodes:1", 0, 0}, // nobody is left
	} {
		r := loadOn(t, c.topology, c.scheme, c.fail, eval.Experiment{Pairs: c.pairs, LoadHops: 20_000})
		if math.Abs(r.Busiest.OverECMP-c.want) > 1e-9 {
			t.Errorf("%+v: got %g", c, r.Busiest.OverECMP)
		}
	}
}

// Opposite nodes of a ring of 4 have two equal paths. One flow takes one, and many take both.
func TestManyFlowsEvenOut(t *testing.T) {
	r := loadOn(t, "ring:4", plan.Auto, "none", eval.Experiment{})
	if r.Trials != 12*5000 || math.Abs(r.Busiest.OverECMP-1) > 0.02 || math.Abs(r.Busiest.Noise-0.01) > 0.001 {
		t.Errorf("%d packets gave %+v", r.Trials, r.Busiest)
	}
}

func TestLoadKeepsToItsBudget(t *testing.T) {
	// Leaves are two hops apart, and spines send nothing.
	if r := loadOn(t, "clos:3x5", plan.Auto, "none", eval.Experiment{LoadHops: 4000}); r.Trials != 2000 {
		t.Errorf("%d packets", r.Trials)
	}
	r := loadOn(t, "clos:4x25", plan.Auto, "links", eval.Experiment{LoadHops: 4000})
	if r.Scenarios != 64 || r.Untried != 36 || r.Trials == 0 || r.Trials > 4*2000 {
		t.Errorf("%d packets in %d scenarios, and %d untried", r.Trials, r.Scenarios, r.Untried)
	}
}

func TestBothEnginesGiveTheSameLoad(t *testing.T) {
	fixture.NeedRoot(t)
	e := eval.Experiment{LoadHops: 3000}
	model := loadOn(t, "torus:3x3", plan.Auto, "none", e)
	e.Engine = eval.XDP
	if xdp := loadOn(t, "torus:3x3", plan.Auto, "none", e); !reflect.DeepEqual(xdp, model) {
		t.Errorf("XDP gave %+v; the model %+v", xdp, model)
	}
}

func TestAFabricIsUsedAtItsFullWidth(t *testing.T) {
	for topology, most := range map[string]float64{"clos:6x4": 1.1, "fattree:8": 1.35, "torus:8x8": 1.35, "regular:64,4": 1.35} {
		r := loadOn(t, topology, plan.Auto, "none", eval.Experiment{LoadHops: 300_000})
		if r.Busiest.OverECMP > most {
			t.Errorf("%s: %+v", topology, r.Busiest)
		}
	}
}
