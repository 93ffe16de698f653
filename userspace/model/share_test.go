package model_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// portsFor sends every flow there is.
func portsFor(p *plan.Plan, from, to int, dead ...int) (ports []int) {
	node := model.Node{Table: p.Table(from), Live: func(port int) bool { return !slices.Contains(dead, port) }}
	labels := p.Labels(to)
	for flow := 0; flow <= math.MaxUint16; flow += 5 {
		ports = append(ports, node.Forward(&wire.Header{HopLimit: 9, Flow: uint16(flow), Labels: labels}).Port)
	}
	return ports
}

// checkShares fails unless exactly that many choices were made, each about as often.
func checkShares[T comparable](t *testing.T, what string, choices []T, distinct int, tolerance float64) {
	t.Helper()
	counts := map[T]int{}
	for _, choice := range choices {
		counts[choice]++
	}
	for _, count := range counts {
		if share := float64(count*distinct) / float64(len(choices)); len(counts) != distinct || math.Abs(share-1) > tolerance {
			t.Fatalf("%s: want %d even shares, got %v", what, distinct, counts)
		}
	}
}

func TestEverySpineTakesItsShare(t *testing.T) {
	for _, spines := range []int{2, 3, 7, 9, 24, 64} {
		p := fixture.Plan(t, fixture.Generate(t, fmt.Sprintf("clos:%dx5", spines)), plan.Options{})
		checkShares(t, "spines", portsFor(p, spines, spines+3), spines, 0.2)
	}
}

func TestASpineWithOneLinkMoreDrawsNoMore(t *testing.T) {
	g := fixture.Generate(t, "clos:4x7")
	g, err := topo.New(append(g.Nodes, topo.Node{Name: "border"}), append(g.Links, topo.Link{A: 0, B: len(g.Nodes)}))
	fixture.Check(t, err)
	checkShares(t, "spines", portsFor(fixture.Plan(t, g, plan.Options{}), 5, 9), 4, 0.1)
}

// Spine 0 has 48 leaves, which are the better linked, and 32 uplinks that all lead to the last node.
func TestATierIsNotSplitBetweenBanks(t *testing.T) {
	const leaves, uplinks = 48, 32
	const top = 3 + leaves + uplinks
	var pairs []topo.Pair
	for leaf := 3; leaf < 3+leaves; leaf++ {
		pairs = append(pairs, topo.Pair{0, leaf}, topo.Pair{1, leaf}, topo.Pair{2, leaf})
	}
	for uplink := 3 + leaves; uplink < top; uplink++ {
		pairs = append(pairs, topo.Pair{0, uplink}, topo.Pair{uplink, top})
	}
	p := fixture.Plan(t, fixture.Graph(t, top+1, pairs...), plan.Options{})
	checkShares(t, "uplinks", portsFor(p, 0, top), uplinks, 0.2)
}

func TestOnlyTheFlowsOfADeadSpineMove(t *testing.T) {
	const spines = 12
	p := fixture.Plan(t, fixture.Generate(t, "clos:12x5"), plan.Options{})
	before := portsFor(p, spines, spines+1)
	var dead []int
	for _, next := range []int{3, 0, 11, 4, 5, 6, 7, 8, 9} {
		dead = append(dead, next)
		after := portsFor(p, spines, spines+1, dead...)
		for flow := range before {
			if (before[flow] != after[flow]) != (before[flow] == next) {
				t.Fatalf("without %v, a flow has gone from %d to %d", dead, before[flow], after[flow])
			}
		}
		checkShares(t, "the spines that are left", after, spines-len(dead), 0.1)
		before = after
	}
}

// A path is the gateway, the ingress's link and the spine's link that a flow takes.
type path struct{ spine, member, gateway, onwardMember int }

// anycastFabric links leaf 3 by three links to each of the spines 0 to 2, and those by two links to
// each of the gateways 4 to 6.
func anycastFabric(t *testing.T) *plan.Plan {
	var pairs []topo.Pair
	for spine := range 3 {
		pairs = append(pairs, slices.Repeat([]topo.Pair{{spine, 3}}, 3)...)
		pairs = append(pairs, slices.Repeat([]topo.Pair{{spine, 4}, {spine, 5}, {spine, 6}}, 2)...)
	}
	g := fixture.Graph(t, 7, pairs...)
	for gateway := 4; gateway < 7; gateway++ {
		g.Nodes[gateway].Prefixes = []netip.Prefix{netip.MustParsePrefix("192.0.0.0/8"), netip.MustParsePrefix("2001:db8::/32")}
	}
	return fixture.Plan(t, g, plan.Options{})
}

func forwarderOf(p *plan.Plan, node int) *model.Forwarder {
	f := &model.Forwarder{Table: p.Table(node), Directory: p.Directory(node), Edge: bpf.Edge{Mtu: 1500}}
	for _, n := range f.Table.Neighbours {
		var links []model.Link
		for member := range n.Links {
			links = append(links, model.Link{Up: true, Link: bpf.Link{Addresses: [12]byte{byte(member)}}})
		}
		f.Links = append(f.Links, links)
	}
	return f
}

func TestChoicesAreEvenAndIndependentForRealFlows(t *testing.T) {
	p := anycastFabric(t)
	forwarders := []*model.Forwarder{forwarderOf(p, 0), forwarderOf(p, 1), forwarderOf(p, 2), forwarderOf(p, 3)}
	for name, flow := range map[string]func(i int) (from, to string){
		"ports in steps of 2": func(i int) (string, string) { return fmt.Sprint("10.0.0.1:", 32768+2*i), "192.0.2.1:443" },
		"ports in steps of 16": func(i int) (string, string) {
			return fmt.Sprint("10.0.0.1:", 16*i%65536), fmt.Sprint("192.0.2.1:", 80+i/4096)
		},
		"consecutive sources":   func(i int) (string, string) { return fmt.Sprintf("10.0.%d.%d:53", i/256, i%256), "192.0.2.1:53" },
		"consecutive targets":   func(i int) (string, string) { return "10.0.0.1:53", fmt.Sprintf("192.0.%d.%d:53", i/256, i%256) },
		"the same in two words": func(i int) (string, string) { return fmt.Sprintf("[fd00:0:0:%x::%x]:53", i, i), "[2001:db8::1]:53" },
	} {
		var paths []path
		for i := range 10_000 {
			from, to := flow(i)
			first := forwarders[3].Ingress(frame.UDP(netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), nil))
			second := forwarders[first.Port].Transit(first.Frame)
			paths = append(paths, path{first.Port, int(first.Frame[0]), second.Port, int(second.Frame[0])})
		}
		part := func(keep func(path) path) (parts []path) {
			for _, whole := range paths {
				parts = append(parts, keep(whole))
			}
			return parts
		}
		checkShares(t, name+", gateways", part(func(p path) path { return path{gateway: p.gateway} }), 3, 0.05)
		checkShares(t, name+", links", part(func(p path) path { return path{member: p.member} }), 3, 0.05)
		checkShares(t, name+", whole paths", paths, 3*3*3*2, 0.3) // four standard deviations
	}
}
