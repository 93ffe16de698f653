package plan_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	leafAndTwo = "nodes: {a: {leaf: true}, b: , c: }\n"
	triangle   = leafAndTwo + "links: [{a: , b: }, {a: , c: }, {b: , c: }]"
)

func TestWhatLeavesCannotDoIsRefused(t *testing.T) {
	for want, c := range map[string]struct {
		text    string
		options plan.Options
	}{
		"are both leaves":           {"nodes: {a: {leaf: true}, b: {leaf: true}}\nlinks: {a: , b: }", plan.Options{}},
		"which only leaves connect": {leafAndTwo + "links: [{a: , b: }, {a: , c: }]", plan.Options{}},
		"cannot be a root":          {triangle, plan.Options{Root: "a"}},
		"rrl takes no leaves":       {triangle, plan.Options{Scheme: plan.RRL}},
		"embedding takes no leaves": {triangle, plan.Options{Hyperbolic: true}},
	} {
		if _, err := plan.New(fixture.Parse(t, c.text), c.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestALeafWithNoLinksIsAComponent(t *testing.T) {
	for _, text := range []string{"nodes: {a: {leaf: true}}", leafAndTwo, leafAndTwo + "links: {b: , c: , cost: 3}"} {
		p := fixture.Plan(t, fixture.Parse(t, text), plan.Options{})
		if im, _ := p.Table(0).Image(); p.Root(0) != 0 || len(im.Parallel) != 0 {
			t.Errorf("%s: the root is %d", text, p.Root(0))
		}
	}
}

func TestTreesFromElsewhereGiveALeafNoChild(t *testing.T) {
	g := fixture.Plan(t, fixture.Parse(t, triangle), plan.Options{}).Graph
	const none = embed.NoParent
	for parents, isGood := range map[[3]int]bool{{1, none, 1}: true, {1, none, 0}: false, {none, 0, 1}: false} {
		if _, err := plan.FromParents(g, 1, slices.Repeat([][]int{parents[:]}, 6)); (err == nil) != isGood {
			t.Errorf("%v: %v", parents, err)
		}
	}
}

// coreParents names the parent of each node of the core, tree by tree.
func coreParents(p *plan.Plan) (names [][]string) {
	for _, tree := range p.Embedding {
		for n, c := range tree {
			if c.Parent != nil && !p.Graph.Nodes[n].Leaf {
				names = append(names, p.Graph.Names([]int{n, c.Parent.Node}))
			}
		}
	}
	return names
}

func TestLeavesDoNotChangeTheCoresTrees(t *testing.T) {
	for seed := range uint64(60) {
		g := fixture.Random(t, seed, 30)
		switch seed % 3 {
		case 0:
			g = fixture.Costly(t, g, seed, 3)
		case 1:
			g = fixture.Generate(t, "torus:4x4")
		}
		options := plan.Options{Root: []string{"", "1"}[seed%2]}
		bare := fixture.Plan(t, g, options)
		leafy := fixture.Plan(t, fixture.Leafy(t, g, seed, 20), options)
		if !reflect.DeepEqual(coreParents(bare), coreParents(leafy)) {
			t.Fatalf("seed %d: the trees differ", seed)
		}
	}
}

func TestALeafThatJoinsRenumbersNobody(t *testing.T) {
	for seed := range uint64(30) {
		old := fixture.Plan(t, fixture.Random(t, seed, 30), plan.Options{})
		next, err := old.Next(fixture.Leafy(t, old.Graph, seed, 3), plan.Options{})
		fixture.Check(t, err)
		for n, node := range old.Graph.Nodes {
			if now, _ := next.Graph.Lookup(node.Name); !slices.Equal(old.Labels(n), next.Labels(now)) {
				t.Fatalf("seed %d: %s has moved", seed, node.Name)
			}
		}
	}
}

func TestAFileWithALeafIsVersion3(t *testing.T) {
	file := marshal(t, fixture.Plan(t, fixture.Parse(t, triangle), plan.Options{Features: "none"}))
	read, err := plan.Unmarshal(file)
	fixture.Check(t, err)
	if !read.Graph.Nodes[0].Leaf || !bytes.Contains(file, []byte(`"version":3`)) {
		t.Errorf("%s", file)
	}
	if _, err := plan.Unmarshal(bytes.Replace(file, []byte(`"version":3`), []byte(`"version":2`), 1)); err == nil {
		t.Error("accepted a leaf in version 2")
	}
	_, err = plan.Unmarshal(sealed(strings.Replace(twoNodes, `"name":"a"`, `"name":"a","leaf":true`, 1)))
	if err == nil || !strings.Contains(err.Error(), "hangs under the leaf") {
		t.Errorf("a leaf with a child: %v", err)
	}
}

func TestALeafsCostsLeaveTheCoreItsScale(t *testing.T) {
	const core = "links: [{b: , c: , cost: 1.2345}, {c: , d: , cost: 2.3456}, {b: , d: , cost: 3.21}"
	length := func(leafLinks string) int {
		p := fixture.Plan(t, fixture.Parse(t, "nodes: {b: , c: , d: , a: {leaf: true}}\n"+core+leafLinks+"]"), plan.Options{})
		return p.Table(0).Neighbours[0].Extra + 1
	}
	alone := length("")
	for links, factor := range map[string]int{
		", {a: , b: , cost: 1e15}":                           2,
		", {a: , b: , cost: 1e-15}, {a: , d: , cost: 1e15}":  8,
		", {a: , b: , cost: 1e15}, {a: , d: , cost: 1e15}":   2,
		", {a: , b: , cost: 1e-15}, {a: , b: , cost: 1e+15}": 8,
	} {
		if got := length(links); (got+1)*factor < alone {
			t.Errorf("%s: a length of %d became %d", links, alone, got)
		}
	}
}

func TestNoGatewayIsNearerThroughALeaf(t *testing.T) {
	const text = "nodes: {a: {leaf: true}, b: , c: , d: , e: }\nlinks: [{a: , b: }, {a: , e: }, {b: , c: }, {c: , d: }, {d: , e: %s}]"
	for _, cost := range []string{"", ", cost: 1"} {
		p := fixture.Plan(t, fixture.Parse(t, fmt.Sprintf(text, cost)), plan.Options{})
		if across, out := p.Distances(1)[4], p.Distances(0)[3]; across != 3 || out != 2 {
			t.Errorf("%g past the leaf, and %g from it", across, out)
		}
	}
}

func TestLeavesTakeNoRoomInATrail(t *testing.T) {
	for leaves, want := range map[int]bool{511: true, 512: false} {
		nodes := slices.Clone(fixture.Generate(t, fmt.Sprint("star:", leaves+1)).Nodes)
		var links []topo.Link
		for n := 1; n <= leaves; n++ {
			nodes[n].Leaf = true
			links = append(links, topo.Link{B: n, Cost: 5})
		}
		g, err := topo.New(nodes, links)
		fixture.Check(t, err)
		if fixture.Plan(t, g, plan.Options{}).Has(bpf.ModeDepthFirst) != want {
			t.Errorf("with %d leaves, the depth-first search should be %t", leaves, want)
		}
	}
}
