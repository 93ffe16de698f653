package plan_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestHeaderSizes(t *testing.T) {
	p := fixture.Plan(t, fixture.Generate(t, "abilene"), plan.Options{})
	if normal, most := p.HeaderSize(); normal != 48 || most != 116 || p.HostMTU() != 1384 {
		t.Errorf("header %d, at most %d, MTU %d", normal, most, p.HostMTU())
	}
}

func TestPlansThatCannotWorkAreRefused(t *testing.T) {
	const udp6 = "nodes: {a: , b: }\nlinks: {a: {udp: '2001:db8::1'}, b: {udp: '2001:db8::2'}}"
	for want, c := range map[string]struct {
		text    string
		options plan.Options
	}{
		"XDP has room for 216":  {udp6, plan.Options{Trees: 16}},
		"that IPv6 needs":       {"mtu: 1300\nnodes: {a: }", plan.Options{}},
		"choose from 1 to 16":   {"a b", plan.Options{Trees: 17}},
		"routes on one tree":    {"a b", plan.Options{Scheme: plan.LFR, Trees: 2}},
		"no scheme is named":    {"a b", plan.Options{Scheme: "ospf"}},
		`no node is named "c"`:  {"a b", plan.Options{Root: "c"}},
		"would get an address ": {"nodes: {a: , b: {prefixes: 100.64.0.0/24}}", plan.Options{}},
	} {
		if _, err := plan.New(fixture.Parse(t, c.text), c.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestATableFollowsItsNeighboursAndNotTheNetwork(t *testing.T) {
	words := func(spec string, degree int, features string) int {
		p := fixture.Plan(t, fixture.Generate(t, spec), plan.Options{Scheme: plan.GFR, Features: features})
		for n := len(p.Graph.Nodes) - 1; ; n-- {
			if len(p.Graph.Neighbours(n)) == degree {
				im, _ := p.Table(n).Image()
				if len(im.Buckets) > 4*8192 {
					t.Errorf("%s: %d buckets", spec, len(im.Buckets))
				}
				return len(im.Ends) + len(im.Keys) + len(im.Spans)
			}
		}
	}
	words("ba:8000,3", 4, "all")
	// With lookahead it follows their neighbours too, and those are as many only in a regular network.
	for family, features := range map[string]string{"ba:%d,3": "none", "regular:%d,4": "all"} {
		small := words(fmt.Sprintf(family, 500), 4, features)
		large := words(fmt.Sprintf(family, 50_000), 4, features)
		if large > 2*small {
			t.Errorf("%s: %d words among 500 nodes, and %d among 50,000", family, small, large)
		}
	}
}

func TestDirectoryAndRoutes(t *testing.T) {
	p := fixture.Plan(t, fixture.Parse(t, `
nodes: {a: {prefixes: 10.1.0.0/24}, b: {prefixes: 0.0.0.0/0, ipv4: 192.0.2.7}, island: }
links: {a: , b: }`), plan.Options{})
	var prefixes []netip.Prefix
	for _, entry := range p.Directory(0) {
		prefixes = append(prefixes, entry.Prefix)
	}
	if got := fmt.Sprint(prefixes); got != "[100.64.0.1/32 fd73:706e:6e79::1/128 10.1.0.0/24 192.0.2.7/32 fd73:706e:6e79::2/128 0.0.0.0/0]" {
		t.Errorf("directory %s", got)
	}
	if got := fmt.Sprint(p.Routes(0)); got != "[0.0.0.0/0 192.0.2.7/32 100.64.0.0/30 fd73:706e:6e79::/126]" {
		t.Errorf("routes %s", got)
	}
}

func TestNextKeepsLabelsAndAddresses(t *testing.T) {
	old := fixture.Plan(t, fixture.Generate(t, "abilene"), plan.Options{Trees: 3})
	// The joiner comes first, so every other node has a new number.
	links := []topo.Link{{A: 0, B: 3}, {A: 0, B: 8}}
	for _, l := range old.Graph.Links {
		links = append(links, topo.Link{A: l.A + 1, B: l.B + 1})
	}
	g, err := topo.New(append([]topo.Node{{Name: "new"}}, fixture.Generate(t, "abilene").Nodes...), links)
	fixture.Check(t, err)
	next, err := old.Next(g, plan.Options{})
	fixture.Check(t, err)
	if next.Epoch != 2 || next.Trees != 3 || !next.Follows(old) || old.Follows(next) {
		t.Errorf("epoch %d, %d trees", next.Epoch, next.Trees)
	}
	for n, node := range old.Graph.Nodes {
		if !slices.Equal(old.Labels(n), next.Labels(n+1)) || next.Graph.Nodes[n+1].IPv4 != node.IPv4 || next.Graph.Nodes[0].IPv4 == node.IPv4 {
			t.Errorf("%s has changed", node.Name)
		}
	}
}

func TestEpochsWrapRound(t *testing.T) {
	last := &plan.Plan{Epoch: 65535}
	first := &plan.Plan{}
	if !first.Follows(last) || last.Follows(first) {
		t.Error("0 does not follow 65535")
	}
}
