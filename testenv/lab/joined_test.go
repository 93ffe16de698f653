package lab_test

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

var soak = flag.Bool("soak", false, "run the long tests, which want the machine to themselves")

func join(t *testing.T, g *topo.Graph, options lab.Options) *lab.Lab {
	fixture.NeedRoot(t)
	options.Join = true
	l, err := lab.Up(t.Context(), fixture.Plan(t, g, plan.Options{}), options)
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, l.Down()) })
	return l
}

// patient suits tests that share the CPUs with others.
var patient = lab.Options{ProbeMisses: 30}

func hops(t *testing.T, l *lab.Lab, from, to string) int {
	t.Helper()
	route, err := l.Trace(t.Context(), from, to)
	fixture.Check(t, err)
	if !route.Delivered() {
		t.Fatalf("from %s to %s: %s", from, to, route.Reason)
	}
	return len(route.Hops) - 1
}

func TestAJoinedLabPlansAFailureOutAndInAgain(t *testing.T) {
	t.Parallel()
	l := join(t, fixture.Generate(t, "ring:8"), patient)
	fixture.Check(t, l.FailLink(t.Context(), "2", "3", lab.Silent))
	fixture.Check(t, l.Settle(t.Context()))
	p, err := l.PlanAt("0")
	// A packet that met the failure would take 2 hops there, 2 back, and these 5.
	fixture.Check(t, err)
	if len(p.Graph.Links) != 7 || hops(t, l, "0", "3") != 5 || !l.Status().Settled {
		t.Errorf("the plan has %d links, and the path %d", len(p.Graph.Links), hops(t, l, "0", "3"))
	}
	lost := stream(t, l, "0", "3")
	fixture.Check(t, l.Heal(t.Context()))
	if n := lost(); n != 0 || hops(t, l, "0", "3") != 3 {
		t.Errorf("%d packets were lost, and the path has %d hops", n, hops(t, l, "0", "3"))
	}
}

func TestApplyRecablesAJoinedLab(t *testing.T) {
	t.Parallel()
	l := join(t, fixture.Generate(t, "ring:6"), patient)
	before := l.Status().Nodes[0]
	lost := stream(t, l, "0", "1")
	for _, topology := range []string{"ring:9", "line:4"} {
		g := fixture.Generate(t, topology)
		fixture.Check(t, l.Apply(t.Context(), fixture.Plan(t, g, plan.Options{})))
		p, err := l.PlanAt("1")
		fixture.Check(t, err)
		if len(p.Graph.Nodes) != len(g.Nodes) || len(p.Graph.Links) != len(g.Links) {
			t.Errorf("%s has %d nodes and %d links", topology, len(p.Graph.Nodes), len(p.Graph.Links))
		}
		hops(t, l, "0", g.Nodes[len(g.Nodes)-1].Name)
	}
	if n := lost(); n != 0 || l.Status().Nodes[0] != before {
		t.Errorf("%d packets were lost, and %+v became %+v", n, before, l.Status().Nodes[0])
	}
}

func needSoak(t *testing.T) {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
}

// stretch routes every pair by a node's plan, on the links that are left.
func stretch(t *testing.T, l *lab.Lab, left int) float64 {
	p, err := l.PlanAt(l.Status().Nodes[0].Name)
	fixture.Check(t, err)
	if len(p.Graph.Links) != left {
		t.Fatalf("the plan has %d links, and %d are left", len(p.Graph.Links), left)
	}
	none, err := eval.ParseFailures("none")
	fixture.Check(t, err)
	results, err := eval.Experiment{Failures: none, Pairs: 2000}.Run(t.Context(), []*plan.Plan{p})
	fixture.Check(t, err)
	return results[0].MeanStretch()
}

func TestSoakCutsUntilATreeIsLeft(t *testing.T) {
	needSoak(t)
	g := fixture.Read(t, fixture.Corpus(t, "zoo/Geant2012.graphml")[0])
	l := join(t, g, lab.Options{})
	// Every agent now loads a spare table, and the verifier takes all the CPUs.
	fixture.SteadyMaps(t)
	links := slices.Clone(g.Links)
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(links), func(i, j int) { links[i], links[j] = links[j], links[i] })
	for i := 0; i < len(links); i++ {
		rest, err := topo.New(g.Nodes, slices.Delete(slices.Clone(links), i, i+1))
		fixture.Check(t, err)
		if _, components := rest.Components(); components > 1 {
			continue
		}
		a := g.Nodes[links[i].A].Name
		b := g.Nodes[links[i].B].Name
		next := time.After(3 * time.Second)
		s, err := traffic.StartStream(t.Context(), path(l, a, b, false))
		fixture.Check(t, err)
		fixture.Check(t, l.FailLink(t.Context(), a, b, lab.Cut))
		<-next
		mean := stretch(t, l, len(rest.Links))
		lost, err := s.Lost(t.Context())
		s.Stop()
		t.Logf("%s - %s: %d lost, stretch %.4f", a, b, lost, mean)
		if err != nil || lost > 5 || mean >= 1.02 {
			t.Error("that is too much; ", err)
		}
		links = rest.Links
		i--
	}
	if len(links) != len(g.Nodes)-1 {
		t.Errorf("%d links are left", len(links))
	}
}

// A lab that has just formed has the most left to do.
func TestSoakCutsJustAfterALabHasSettled(t *testing.T) {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
	const cuts = 50
	var losses []int
	for cut := range cuts {
		t.Run("", func(t *testing.T) {
			l := join(t, fixture.Generate(t, "grid:6x6"), lab.Options{})
			moment := time.Now().Add(time.Duration(cut) * time.Second / cuts)
			lost := stream(t, l, "0", "1")
			time.Sleep(time.Until(moment)) // the moment is what is tested
			fixture.Check(t, l.FailLink(t.Context(), "0", "1", lab.Cut))
			losses = append(losses, lost())
		})
	}
	t.Log("packets lost, with each cut 20 ms later:", losses)
	if slices.Max(losses) > 5 {
		t.Error("a cut may lose 5")
	}
}
