package conformance

import (
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A group of 8 is found by table, one of 9 by arithmetic, and one of 70 has two banks.
func TestGroupsOfEveryWidth(t *testing.T) {
	b := newBench(t)
	for seed, topology := range []string{"clos:8x4", "clos:9x4", "clos:64x3", "clos:70x3", "fattree:6", "torus:5x5"} {
		for _, features := range []string{"all", "none"} {
			p := fixture.Plan(t, fixture.Generate(t, topology), plan.Options{Features: features})
			b.walks(p, uint64(seed), int(tries(18)), 0, nil)
			b.walks(p, uint64(seed), int(tries(18)), 0.4, nil)
		}
	}
}

func TestEverySeatOfAGroupIsTaken(t *testing.T) {
	const spines = 64
	b := newBench(t)
	p := fixture.Plan(t, fixture.Generate(t, "clos:64x3"), plan.Options{})
	for _, live := range []int{spines, spines / 2} {
		tw := b.twin(p, spines, func(link int) bool { return p.Graph.Links[link].A < live }, false)
		tw.direct(p, func(int) int { return spines + 1 })
		taken := map[int]bool{}
		for port := range uint16(700) {
			taken[tw.ingress(datagram(prefixes[0].Addr(), port, 1)).Port] = true
		}
		if len(taken) != live {
			t.Errorf("%d of %d spines were taken", len(taken), live)
		}
	}
}

func TestParallelLinksWithSomeDown(t *testing.T) {
	b := newBench(t)
	g := fixture.Graph(t, 3, slices.Repeat([]topo.Pair{{0, 1}, {1, 2}}, 11)...)
	b.walks(fixture.Plan(t, g, plan.Options{}), 1, int(tries(150)), 0.4, nil)
}

// The marks of this network do not fit a header, so its last rung is gravity-pressure.
func TestPoorLinksInALargeNetwork(t *testing.T) {
	b := newBench(t)
	b.poor = func(link int) bool { return link%2 == 0 }
	b.walks(fixture.Plan(t, fixture.Generate(t, "ba:230,2"), plan.Options{}), 1, int(tries(24)), 0.5, nil)
	if !b.modes[bpf.ModePressure] {
		t.Error("no frame was under pressure")
	}
}

func TestOnlyTheFlowsOfAGatewayThatComesOrGoesMove(t *testing.T) {
	const gateways = 5
	b := newBench(t)
	p := fixture.Plan(t, fixture.Generate(t, "star:6"), plan.Options{})
	networks := &loader.Networks{Complete: true}
	t.Cleanup(networks.Close)
	fixture.Check(t, networks.Put(prefixes[0], 0))
	directory := loader.Directory{Networks: networks, Sets: 1}
	for gateway := range gateways {
		directory.Gateways = append(directory.Gateways, wire.AppendLabels(nil, p.Labels(1+gateway)))
	}
	image, _ := p.Table(0).Image()
	loaded, err := b.kernel.LoadWith(image, directory)
	fixture.Check(t, err)
	b.loaded[image.Shape()] = loaded
	b.twin(p, 0, allUp, false)
	gatewaysOf := func(chosen []uint32) (byFlow []uint32) {
		var choice bpf.Choice
		copy(choice.Gateways[:], chosen)
		loaded.SetChoice(0, choice)
		for port := range uint16(200) {
			_, out, err := loader.Run(loaded.Ingress, datagram(prefixes[0].Addr(), port, 1))
			fixture.Check(t, err)
			byFlow = append(byFlow, 1+uint32(out[2])) // its port, in the twin's MAC address
		}
		return byFlow
	}
	was := []uint32{1}
	before := gatewaysOf(was)
	for _, is := range [][]uint32{{1, 2, 3}, {3, 1}, {5, 4, 3, 1}, {4}, {2, 5}, {1, 2, 3, 4, 5}} {
		after := gatewaysOf(is)
		for flow := range after {
			if after[flow] != before[flow] && slices.Contains(is, before[flow]) && slices.Contains(was, after[flow]) {
				t.Fatalf("from %v to %v, a flow has left %d for %d", was, is, before[flow], after[flow])
			}
		}
		if used := slices.Compact(slices.Sorted(slices.Values(after))); !slices.Equal(used, slices.Sorted(slices.Values(is))) {
			t.Fatalf("of %v, the flows take %v", is, used)
		}
		was = is
		before = after
	}
}
