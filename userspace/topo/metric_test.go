package topo_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

func costsOf(g *topo.Graph) (costs []float64) {
	for _, l := range g.Links {
		costs = append(costs, l.Cost)
	}
	return costs
}

var weightedFiles = []string{
	"a b 2.5\nb c 7",
	"source,target,speed,Weight\na,b,100,2.5\nb,c,100,7",
	"van;naar;gewicht\na;b;2,5\nb;c;7",
	"a b {'speed': 1, 'weight': 2.5}\nb c {'weight': 7}",
	"graph { edge [weight=7]; a -- b [weight=2.5]; b -- c }",
	`{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "links": [{"source": "a", "target": "b", "weight": 2.5}, {"source": "b", "target": "c", "weight": "7"}]}`,
	"graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] edge [ source 0 target 1 weight 2.5 ] edge [ source 1 target 2 weight 7 ] ]",
	`<graphml><key id="k" for="edge" attr.name="weight"><default>7</default></key><graph><node id="a"/><node id="b"/><node id="c"/>
		<edge source="a" target="b"><data key="k">2.5</data></edge><edge source="b" target="c"/></graph></graphml>`,
	"topology:\n  nodes: {a: , b: , c: }\n  links:\n  - {endpoints: [a:e1, b:e1], vars: {weight: 2.5}}\n  - {endpoints: [b:e2, c:e1], vars: {weight: 7}}",
}

func TestEveryFormatHasWeightsOnlyWhenAsked(t *testing.T) {
	for _, text := range weightedFiles {
		g, err := topo.Weight.Parse("f", []byte(text))
		if err != nil || fmt.Sprint(costsOf(g)) != "[2.5 7]" {
			t.Fatalf("%s: %+v, %v", text, g, err)
		}
		if fixture.Parse(t, text).HasCosts() {
			t.Errorf("%s has costs unasked", text)
		}
		if _, err := topo.Metric("delay").Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), "has no delay") {
			t.Errorf("%s: a missing attribute gives %v", text, err)
		}
		for _, bad := range []string{"0", "-3"} {
			_, err := topo.Weight.Parse("f", []byte(strings.ReplaceAll(text, "7", bad)))
			if err == nil || !strings.Contains(err.Error(), "a cost is a number above 0") {
				t.Errorf("%s: a weight of %s gives %v", text, bad, err)
			}
		}
	}
}

func TestRulesForUnevenAndMissingCosts(t *testing.T) {
	g, err := topo.Weight.Parse("f", []byte("a b 1\nb a 4\nb c 2\nc b 2"))
	fixture.Check(t, err)
	if fmt.Sprint(costsOf(g)) != "[4 2]" || !strings.Contains(fmt.Sprint(g.Notes), "given the higher: 1") {
		t.Errorf("%v, %q", costsOf(g), g.Notes)
	}
	if _, err := topo.Weight.Parse("f", []byte("from;to;weight\na;b;1.200")); err == nil || !strings.Contains(err.Error(), "f:2: the point") {
		t.Errorf("an ambiguous number gives %v", err)
	}
	const own = "nodes: {a: , b: , cost: }\nlinks: [{a: , b: , cost: 5}, {a: , b: , cost: 3}, {b: , cost: }]"
	g = fixture.Parse(t, own)
	if g.PathCost([]int{0, 1, 2}) != 3+1 || !strings.Contains(fmt.Sprint(g.Notes), "count as 1: 1") {
		t.Errorf("%v, %q", costsOf(g), g.Notes)
	}
	if g, err = topo.Hops.Parse("f", []byte(own)); err != nil || g.HasCosts() {
		t.Errorf("by hops: %+v, %v", g, err)
	}
}

func TestDistanceIsInKilometres(t *testing.T) {
	// A quarter of a meridian is 10,002 km, and on the mean sphere 10,008.
	const text = "nodes: {pole: {location: [90, 0]}, equator: {location: [0, 170]}, twin: {location: [0, 170]}, lost: }\nlinks: [{pole: , equator: }, {equator: , twin: }"
	g, err := topo.Distance.Parse("f", []byte(text+"]"))
	fixture.Check(t, err)
	if costs := costsOf(g); math.Abs(costs[0]-10_002) > 10 || costs[1] != 1 {
		t.Errorf("%v", costs)
	}
	if _, err := topo.Distance.Parse("f", []byte(text+", {lost: , twin: }]")); err == nil || !strings.Contains(err.Error(), `"lost" has no location`) {
		t.Error(err)
	}
}

func FuzzWeights(f *testing.F) {
	for _, text := range weightedFiles {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := topo.Weight.Parse("f", data)
		for i := 0; err == nil && i < len(g.Links); i++ {
			if cost := g.Links[i].Cost; cost <= 0 || math.IsNaN(cost) || math.IsInf(cost, 0) {
				t.Fatalf("a link costs %g", cost)
			}
		}
	})
}
