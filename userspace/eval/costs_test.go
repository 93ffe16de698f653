package eval_test

import (
	"math"
	"os"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestCostsOfAnySpreadSurviveEverySingleFailure(t *testing.T) {
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	for seed := range uint64(45) {
		g := fixture.Costly(t, fixture.Random(t, seed, 14), seed, []float64{0.5, 5, 12}[seed%3])
		for spec, schemes := range guarantees {
			for _, scheme := range schemes {
				p := fixture.Plan(t, g, plan.Options{Scheme: scheme})
				for _, failure := range failures(t, spec)(g, nil) {
					router.Use(p, failure)
					checkEveryPair(t, router, p, failure)
				}
			}
		}
	}
}

func TestStretchIsAgainstDijkstra(t *testing.T) {
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	for seed := range uint64(20) {
		g := fixture.Costly(t, fixture.Random(t, seed, 20), seed, 3)
		for _, failure := range failures(t, "links")(g, nil) {
			router.Use(fixture.Plan(t, g, plan.Options{}), failure)
			for src := range g.Nodes {
				want := fixture.Costs(g, src, failure.Links, nil)
				for dst := range g.Nodes {
					if got := router.Cheapest(src, dst); got != want(dst) && (got != -1 || !math.IsInf(want(dst), 1)) {
						t.Fatalf("seed %d: %d to %d costs %g, and not %g", seed, src, dst, want(dst), got)
					}
				}
			}
		}
	}
}

// measured reads the files that have what the metric needs.
func measured(t *testing.T, pattern string, metric topo.Metric) (graphs []*topo.Graph) {
	for _, file := range fixture.Corpus(t, pattern) {
		data, err := os.ReadFile(file)
		fixture.Check(t, err)
		if g, err := metric.Parse(file, data); err == nil {
			graphs = append(graphs, g)
		}
	}
	return graphs
}

func TestRealCostsGiveNearlyTheCheapestPaths(t *testing.T) {
	isps := measured(t, "isp/*.intra", topo.Weight)
	zoo := measured(t, "zoo/*.graphml", topo.Distance)
	if len(isps) != 4 || len(zoo) != 82 {
		t.Fatalf("%d maps have weights, and %d every location", len(isps), len(zoo))
	}
	for _, graphs := range [][]*topo.Graph{isps[:1], isps[1:2], isps[2:3], isps[3:], zoo} {
		if r := run(t, graphs, plan.Options{}, "none", 2000); r.MeanStretch() > 1.02 {
			t.Errorf("stretch %.4f", r.MeanStretch())
		}
		for _, spec := range []string{"links", "nodes"} {
			if r := run(t, graphs, plan.Options{}, spec, 30); r.Delivered != r.Reachable {
				t.Errorf("failing %s: %d of %d delivered", spec, r.Delivered, r.Reachable)
			}
		}
	}
}

func TestADrainedNodeCarriesOnlyWhatHasNoOtherWay(t *testing.T) {
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	for seed := range uint64(150) {
		g := fixture.Random(t, seed, 20)
		if seed%2 == 0 {
			g = fixture.Costly(t, g, seed, 5)
		}
		drained := int(seed) % len(g.Nodes)
		g.Nodes[drained].Drained = true
		g, err = topo.New(g.Nodes, g.Links)
		fixture.Check(t, err)
		router.Use(fixture.Plan(t, g, plan.Options{}), eval.Failure{})
		for src := range g.Nodes {
			for dst := range g.Nodes {
				route, err := router.Route(src, dst)
				fixture.Check(t, err)
				passes := slices.ContainsFunc(route.Hops, func(h eval.Hop) bool { return h.Node == drained })
				needless := src != drained && dst != drained && fixture.Hops(g, src, dst, nil, []int{drained}) >= 0
				if passes && needless || route.Delivered() != (fixture.Hops(g, src, dst, nil, nil) >= 0) {
					t.Fatalf("seed %d, with %d drained: %d to %d took %+v", seed, drained, src, dst, route)
				}
			}
		}
	}
}
