package plan_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// alongTree walks up from both ends.
func alongTree(a, b *embed.Coordinate) (length int) {
	for a != b {
		if a.Depth < b.Depth {
			a, b = b, a
		}
		length += a.Length() - a.Parent.Length()
		a = a.Parent
	}
	return length
}

func TestLookaheadIsTheLeastByAnyNeighbour(t *testing.T) {
	for seed := range uint64(40) {
		g := fixture.Random(t, seed, 30)
		if seed < 2 {
			g = fixture.Generate(t, "grid:2x30") // too deep for its profiles to be kept
		}
		if seed%2 == 1 {
			g = fixture.Costly(t, g, seed, 2)
		}
		p := fixture.Plan(t, g, plan.Options{})
		for from := range g.Nodes {
			table := p.Table(from)
			for to := range g.Nodes {
				for tree := 0; tree < len(p.Embedding) && p.Connected(from, to); tree++ {
					coordinates := p.Embedding[tree]
					want := alongTree(&coordinates[from], &coordinates[to])
					for _, n := range table.Neighbours {
						if tree < p.Trees {
							want = min(want, 1+n.Extra+alongTree(&coordinates[n.Node], &coordinates[to]))
						}
					}
					if got := table.Self.Distance(tree, coordinates[to].Label()); got != want {
						t.Fatalf("seed %d, tree %d, from %d to %d: got %d, want %d", seed, tree, from, to, got, want)
					}
				}
			}
		}
	}
}

func TestAHubIsNotLookedThrough(t *testing.T) {
	const leaf = 2
	for topology, want := range map[string]bool{"clos:2x1024": true, "clos:2x1025": false} {
		p := fixture.Plan(t, fixture.Generate(t, topology), plan.Options{Scheme: plan.GFR, Trees: 1, Root: "0"})
		table := p.Table(leaf)
		farthest := math.MinInt
		for other := leaf; other < len(p.Graph.Nodes); other++ {
			farthest = max(farthest, table.Neighbours[1].Distance(0, p.Labels(other)[0]))
		}
		if (farthest == 1) != want {
			t.Errorf("%s: the second spine is up to %d from a leaf", topology, farthest)
		}
	}
}

func TestFeaturesFollowTheSchemeAndTheLastPlan(t *testing.T) {
	g := fixture.Generate(t, "abilene")
	released := fixture.Plan(t, g, plan.Options{Features: "none"})
	for _, c := range []struct {
		after   *plan.Plan
		options plan.Options
		want    string
	}{
		{nil, plan.Options{}, "lookahead search"},
		{nil, plan.Options{Scheme: plan.GFR}, "lookahead"},
		{nil, plan.Options{Scheme: plan.GP}, "lookahead"},
		{nil, plan.Options{Scheme: plan.ILFR}, ""},
		{nil, plan.Options{Features: "search"}, "search"},
		{released, plan.Options{}, ""},
		{fixture.Plan(t, g, plan.Options{Features: "search"}), plan.Options{Scheme: plan.GP}, ""},
		{fixture.Plan(t, g, plan.Options{Scheme: plan.GP}), plan.Options{Scheme: plan.Auto}, "lookahead search"},
		{released, plan.Options{Scheme: plan.GP}, ""},
		{released, plan.Options{Features: "all"}, "lookahead search"},
		{fixture.Plan(t, g, plan.Options{}), plan.Options{}, "lookahead search"},
		{fixture.Plan(t, g, plan.Options{}), plan.Options{Features: "none"}, ""},
	} {
		p, err := plan.New(g, c.options)
		if c.after != nil {
			p, err = c.after.Next(g, c.options)
		}
		fixture.Check(t, err)
		file, err := p.Marshal()
		fixture.Check(t, err)
		read, err := plan.Unmarshal(file)
		fixture.Check(t, err)
		version := map[bool]string{true: `"version":1`, false: `"version":3`}[c.want == ""]
		if got := strings.Join(read.Features(), " "); got != c.want || !bytes.Contains(file, []byte(version)) {
			t.Errorf("%+v, after another plan: %t: got %q in %.40s", c.options, c.after != nil, got, file)
		}
		if read.Has(bpf.ModeDepthFirst) != slices.Contains(read.Features(), "search") {
			t.Errorf("%+v: the last rung does not follow the features", c.options)
		}
	}
	if _, err := plan.New(g, plan.Options{Features: "lookahead,speed"}); err == nil || !strings.Contains(err.Error(), `"speed"`) {
		t.Errorf("a feature that does not exist: %v", err)
	}
}

func TestTheSearchIsDepthFirstWhereTheMarksFit(t *testing.T) {
	fullMesh := func(nodes int) *topo.Graph {
		var pairs []topo.Pair
		for b := range nodes {
			for a := range b {
				pairs = append(pairs, topo.Pair{a, b})
			}
		}
		return fixture.Graph(t, nodes, pairs...)
	}
	for g, want := range map[*topo.Graph]bool{
		fullMesh(73): true, fullMesh(74): false, fixture.Generate(t, "ring:256"): true, fixture.Generate(t, "ring:257"): false,
	} {
		p := fixture.Plan(t, g, plan.Options{})
		if p.Has(bpf.ModeDepthFirst) != want || p.Has(bpf.ModePressure) == want {
			t.Errorf("%d nodes: want depth-first: %t", len(g.Nodes), want)
		}
	}
}
