package eval_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func everyFailure(t *testing.T, method eval.Method, options plan.Options, specs ...string) {
	router, err := eval.NewRouter(method)
	fixture.Check(t, err)
	for seed := range uint64(25) {
		p := fixture.Plan(t, fixture.Random(t, seed, 14), options)
		for _, spec := range specs {
			for _, failure := range failures(t, spec)(p.Graph, rand.New(rand.NewPCG(seed, 0))) {
				router.Use(p, failure)
				checkEveryPair(t, router, p, failure)
			}
		}
	}
}

func TestEveryWayOfRRLSurvivesOneFailure(t *testing.T) {
	for _, method := range []eval.Method{{Global: true}, {ShortestPaths: true}, {Global: true, ShortestPaths: true}} {
		everyFailure(t, method, plan.Options{Scheme: plan.RRL}, "links", "nodes")
	}
	everyFailure(t, eval.Method{}, plan.Options{Scheme: plan.RRL, Layers: 12}, "links", "nodes")
}

func TestGrownTreesRoute(t *testing.T) {
	for _, growth := range []plan.Growth{plan.BFM, plan.RM, plan.BFRM} {
		everyFailure(t, eval.Method{}, plan.Options{Growth: growth}, "links", "nodes")
	}
}

func TestGravityPressureOnTheDiskFindsAnyPath(t *testing.T) {
	everyFailure(t, eval.Method{}, plan.Options{Hyperbolic: true, Scheme: plan.Tree}, "none")
	everyFailure(t, eval.Method{Reuse: true}, plan.Options{Hyperbolic: true}, "nodes:0.3", "random:0.8")
}

func TestAReusedRouteIsNoLongerAndNeedsNoSearch(t *testing.T) {
	p := fixture.Plan(t, fixture.Generate(t, "grid:7x7"), plan.Options{Hyperbolic: true})
	first, _ := eval.NewRouter(eval.Method{})
	second, _ := eval.NewRouter(eval.Method{Reuse: true})
	saved := 0
	for _, failure := range failures(t, "random:0.7")(p.Graph, rand.New(rand.NewPCG(1, 0))) {
		first.Use(p, failure)
		second.Use(p, failure)
		for dst := 1; dst < 49; dst++ {
			a, _ := first.Route(0, dst)
			b, _ := second.Route(0, dst)
			saved += len(a.Hops) - len(b.Hops)
			if len(b.Hops) > len(a.Hops) || !b.Delivered() {
				t.Fatalf("first %v, then %v", a, b)
			}
		}
	}
	if saved == 0 {
		t.Error("no loop was cut out")
	}
}

func TestEvenFailuresSpareTheNodesThatHaveLostLinks(t *testing.T) {
	g := fixture.Generate(t, "ba:200,3")
	stripped := func(spec string) (nodes int) {
		for _, failure := range failures(t, spec)(g, rand.New(rand.NewPCG(1, 0))) {
			left := fixture.Graph(t, 200,
				slices.DeleteFunc(g.Pairs(), func(p topo.Pair) bool { return slices.Contains(failure.Links, p) })...)
			if _, components := left.Components(); components != 1 || len(failure.Links) != 118 { // 30% of 591 - 199
				t.Fatalf("%s: %d links leave %d components", spec, len(failure.Links), components)
			}
			for n := range left.Nodes {
				if len(left.Neighbours(n)) == 1 {
					nodes++
				}
			}
		}
		return nodes
	}
	even := stripped("even:0.3")
	random := stripped("random:0.3")
	if even > random/4 {
		t.Errorf("%d nodes were left with one link, against %d", even, random)
	}
	if all := failures(t, "even:1")(g, rand.New(rand.NewPCG(1, 0))); len(all[0].Links) != 392 {
		t.Errorf("%d links", len(all[0].Links))
	}
}

// Counted by hand. Every pair of a star has the middle as an end, or between its ends.
func TestMeasuresOfAStar(t *testing.T) {
	r := run(t, []*topo.Graph{fixture.Generate(t, "star:4")}, plan.Options{}, "none", 0)
	want := []eval.Histogram{{100: 12}, {48: 12}, {6: 3}}
	if got := []eval.Histogram{r.Stretches, r.HeaderBytes, r.LinkLoads}; r.ThroughRoot != 6 || r.Recovered != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v", r)
	}
}

func TestMeasuresOfRecovery(t *testing.T) {
	ring := []*topo.Graph{fixture.Generate(t, "ring:8")}
	nfr := run(t, ring, plan.Options{Scheme: plan.NFR}, "nodes", 0)
	gp := run(t, ring,
		plan.Options{Scheme: plan.GP, Trees: 1}, "nodes", 0)
	if most := nfr.Hubs.Quantile(1); nfr.Hubs.Count() != nfr.Modes[bpf.ModeNFR] || nfr.HeaderBytes.Quantile(1) != 24+6*most || nfr.Recovered != nfr.Hubs.Count() {
		t.Errorf("%+v", nfr)
	}
	if gp.Visited.Count() != gp.Modes[bpf.ModePressure] || gp.Visited.Quantile(1) > 6 || gp.HeaderBytes.Quantile(1) != 18+68 {
		t.Errorf("%+v", gp)
	}
}

func TestHistogram(t *testing.T) {
	h := eval.Histogram{1: 2, 5: 1, 9: 1}
	if h.Count() != 4 || h.Mean() != 4 || h.Quantile(0.5) != 1 || h.Quantile(0.75) != 5 || h.Quantile(1) != 9 || h.Below(5) != 0.5 {
		t.Error(h.Count(), h.Mean(), h.Quantile(0.5), h.Quantile(0.75), h.Below(5))
	}
}
