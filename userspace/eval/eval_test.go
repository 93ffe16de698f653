package eval_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func failures(t *testing.T, spec string) eval.Failures {
	f, err := eval.ParseFailures(spec)
	fixture.Check(t, err)
	return f
}

// guarantees lists the schemes that must deliver whenever a path is left.
var guarantees = map[string][]plan.Scheme{
	"none":  {plan.Auto, plan.Tree, plan.GFR, plan.LFR, plan.ILFR, plan.NFR, plan.GP, plan.RRL},
	"links": {plan.Auto, plan.LFR, plan.ILFR, plan.RRL},
	"nodes": {plan.Auto, plan.NFR, plan.RRL},
}

func TestEveryPairUnderEverySingleFailure(t *testing.T) {
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	for seed := range uint64(40) {
		g := fixture.Random(t, seed, 16)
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

func checkEveryPair(t *testing.T, router *eval.Router, p *plan.Plan, failure eval.Failure) {
	g := p.Graph
	for src := range g.Nodes {
		for dst := range g.Nodes {
			if slices.Contains(failure.Nodes, src) {
				continue
			}
			route, err := router.Route(src, dst)
			fixture.Check(t, err)
			shortest := fixture.Hops(g, src, dst, failure.Links, failure.Nodes)
			if route.Delivered() != (shortest >= 0) || router.Shortest(src, dst) != shortest {
				t.Fatalf("%s on %v without %+v: %d to %d has %d hops, and took %+v",
					p.Scheme, g.Pairs(), failure, src, dst, shortest, route)
			}
			for i, hop := range route.Hops[1:] {
				if fixture.Hops(g, route.Hops[i].Node, hop.Node, failure.Links, failure.Nodes) != 1 {
					t.Fatalf("%+v crosses %+v", route, failure)
				}
			}
		}
	}
}

func run(t *testing.T, graphs []*topo.Graph, options plan.Options, spec string, pairs int) (sum eval.Result) {
	t.Helper()
	var plans []*plan.Plan
	for _, g := range graphs {
		plans = append(plans, fixture.Plan(t, g, options))
	}
	results, err := eval.Experiment{Failures: failures(t, spec), Pairs: pairs, Seed: 1}.Run(t.Context(), plans)
	fixture.Check(t, err)
	for _, result := range results {
		sum.Add(result)
	}
	if sum.Reachable == 0 {
		t.Fatal("nothing was routed")
	}
	return sum
}

func checkGuarantees(t *testing.T, graphs []*topo.Graph, pairs int, stretch float64, except ...plan.Scheme) {
	t.Helper()
	for spec, schemes := range guarantees {
		for _, scheme := range schemes {
			if slices.Contains(except, scheme) {
				continue
			}
			r := run(t, graphs, plan.Options{Scheme: scheme}, spec, pairs)
			if r.Delivered != r.Reachable || scheme == plan.Auto && r.MeanStretch() > stretch {
				t.Errorf("%s, failing %s: %d of %d delivered, at stretch %.4f",
					scheme, spec, r.Delivered, r.Reachable, r.MeanStretch())
			}
		}
	}
}

func readAll(t *testing.T, pattern string) (graphs []*topo.Graph) {
	for _, file := range fixture.Corpus(t, pattern) {
		graphs = append(graphs, fixture.Read(t, file))
	}
	return graphs
}

func TestZoo(t *testing.T) {
	zoo := readAll(t, "zoo/*.graphml")
	checkGuarantees(t, fixture.Sample(zoo, 5), 30, 1.05)
	if r := run(t, zoo, plan.Options{}, "none", 0); r.MeanStretch() > 1.005 {
		t.Errorf("stretch %.4f", r.MeanStretch())
	}
}

func TestTheZooSurvivesAnyTwoFailures(t *testing.T) {
	var small []*topo.Graph
	for _, g := range readAll(t, "zoo/*.graphml") {
		if fixture.Plan(t, g, plan.Options{}).Has(bpf.ModeDepthFirst) {
			small = append(small, g)
		} else if len(g.Nodes) < 700 {
			t.Errorf("the marks of %d nodes do not fit", len(g.Nodes))
		}
	}
	for _, spec := range []string{"links:2", "nodes:2"} {
		if r := run(t, fixture.Sample(small, 20), plan.Options{}, spec, 5); r.Delivered != r.Reachable || r.DepthFirst == 0 {
			t.Errorf("failing %s: %d of %d delivered, %d after a search", spec, r.Delivered, r.Reachable, r.DepthFirst)
		}
	}
}

func TestLookaheadLengthensNoNetworksPaths(t *testing.T) {
	for _, file := range slices.Concat(fixture.Corpus(t, "zoo/*.graphml"), fixture.Corpus(t, "isp/*.intra")) {
		g := []*topo.Graph{fixture.Read(t, file)}
		with := run(t, g, plan.Options{}, "none", 0)
		without := run(t, g, plan.Options{Features: "none"}, "none", 0)
		if with.MeanStretch() > without.MeanStretch() {
			t.Errorf("%s: stretch %.5f has become %.5f", file, without.MeanStretch(), with.MeanStretch())
		}
	}
}

func TestISPs(t *testing.T) { checkGuarantees(t, readAll(t, "isp/*.intra"), 30, 1.05) }

func TestInternet(t *testing.T) {
	if r := run(t, readAll(t, "internet/20120601.as-rel.txt"), plan.Options{}, "none", 2000); r.Delivered != r.Reachable || r.MeanStretch() > 1.004 {
		t.Errorf("%d of %d delivered, at stretch %.4f", r.Delivered, r.Reachable, r.MeanStretch())
	}
}

func TestAwkwardShapes(t *testing.T) {
	// Half of a ring's packets go the wrong way first, whatever the scheme.
	checkGuarantees(t, []*topo.Graph{fixture.Generate(t, "ring:1000")}, 1, 1.5, plan.RRL) // which would need 500 layers
	shapes := []*topo.Graph{fixture.Generate(t, "star:4000"), fixture.Caterpillar(t, 2000)}
	if r := run(t, shapes, plan.Options{}, "none", 200); r.Delivered != 400 || r.MaxStretch != 1 {
		t.Errorf("%+v", r)
	}
}

func TestManyFailuresAtOnce(t *testing.T) {
	graphs := []*topo.Graph{fixture.Generate(t, "ba:500,3")}
	for trees, share := range map[int]float64{4: 0.99, 15: 0.999} {
		r := run(t, graphs, plan.Options{Trees: trees}, "random:0.3", 1000)
		if r.Reachable != r.Trials || float64(r.Delivered) < share*float64(r.Reachable) {
			t.Errorf("%d trees: %d of %d delivered, in %d trials", trees, r.Delivered, r.Reachable, r.Trials)
		}
	}
}

func TestAllRemovableLinksLeaveATree(t *testing.T) {
	g := fixture.Generate(t, "grid:5x5")
	for _, failure := range failures(t, "random:1")(g, rand.New(rand.NewPCG(1, 0))) {
		if left := len(g.Links) - len(failure.Links); left != 24 || fixture.Hops(g, 0, 24, failure.Links, nil) < 0 {
			t.Fatalf("%d links are left", left)
		}
	}
}

func TestFlowsShareEqualPaths(t *testing.T) {
	// Many sources hang from node 0, which reaches node 3 through 1 or through 2.
	pairs := []topo.Pair{{0, 1}, {0, 2}, {1, 3}, {2, 3}}
	for source := 4; source < 204; source++ {
		pairs = append(pairs, topo.Pair{0, source})
	}
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	router.Use(fixture.Plan(t, fixture.Graph(t, 204, pairs...), plan.Options{}), eval.Failure{})
	through := map[int]int{}
	for source := 4; source < 204; source++ {
		route, err := router.Route(source, 3)
		fixture.Check(t, err)
		through[route.Hops[2].Node]++
	}
	if min(through[1], through[2]) < 70 {
		t.Errorf("flows by node: %v", through)
	}
}

func TestBothEnginesGiveTheSameRoutes(t *testing.T) {
	fixture.NeedRoot(t)
	model, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	xdp, err := eval.NewRouter(eval.Method{Engine: eval.XDP})
	fixture.Check(t, err)
	defer xdp.Close()
	g := fixture.Generate(t, "waxman:24,40")
	random := rand.New(rand.NewPCG(1, 0))
	for _, scheme := range guarantees["none"] {
		p := fixture.Plan(t, g, plan.Options{Scheme: scheme})
		for _, failure := range slices.Concat(failures(t, "nodes")(g, nil), failures(t, "random:0.6")(g, random)) {
			model.Use(p, failure)
			xdp.Use(p, failure)
			for range 10 {
				src := random.IntN(24)
				dst := random.IntN(24)
				want, _ := model.Route(src, dst)
				if got, err := xdp.Route(src, dst); err != nil || got.Reason != want.Reason || !slices.Equal(got.Hops, want.Hops) {
					t.Fatalf("%s: XDP gave %+v, %v; the model %+v", scheme, got, err, want)
				}
			}
		}
	}
}
