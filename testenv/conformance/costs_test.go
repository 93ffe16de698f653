package conformance

import (
	"net/netip"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

func TestCostsInEveryScheme(t *testing.T) {
	b := newBench(t)
	for _, options := range schemes {
		for seed := range tries(6) {
			if options.Growth == "" {
				g := fixture.Costly(t, fixture.Random(t, seed, 24), seed, []float64{1, 5}[seed%2])
				b.walks(fixture.Plan(t, g, options), seed, 20, 0.2, nil)
			}
		}
	}
	if !b.modes[bpf.ModeNFR] || !b.modes[bpf.ModeILFR] || !b.modes[bpf.ModePressure] {
		t.Errorf("the walks met only %v", b.modes)
	}
}

func TestFlowsShareEqualGateways(t *testing.T) {
	b := newBench(t)
	g := fixture.Generate(t, "star:6")
	shared := netip.MustParsePrefix("10.7.0.0/16")
	for leaf := 1; leaf <= 3; leaf++ {
		g.Nodes[leaf].Prefixes = []netip.Prefix{shared}
	}
	p := fixture.Plan(t, g, plan.Options{})
	networks := &loader.Networks{}
	defer networks.Close()
	fixture.Check(t, networks.Put(shared, 1))
	directory := loader.Directory{Networks: networks, Sets: 2}
	for leaf := 1; leaf <= 3; leaf++ {
		directory.Gateways = append(directory.Gateways, wire.AppendLabels(nil, p.Labels(leaf)))
		directory.Seeds = append(directory.Seeds, lots.Seed(p.Graph.Nodes[leaf].Name))
	}
	image, _ := p.Table(0).Image()
	loaded, err := b.kernel.LoadWith(image, directory)
	fixture.Check(t, err)
	b.loaded[image.Shape()] = loaded
	tw := b.twin(p, 0, allUp, false)
	if got := tw.ingress(datagram(addr("10.7.0.2"), 1, 1)); got.Reason != bpf.DropNoRoute {
		t.Errorf("a set with no gateway: %+v", got.Decision)
	}
	tw.model.Directory = p.Directory(0)
	var choice bpf.Choice
	copy(choice.Gateways[:], []uint32{1, 2, 3})
	tw.xdp.SetChoice(1, choice)
	flows := map[int]int{}
	for port := range uint16(400) {
		flows[tw.ingress(datagram(addr("10.7.0.2"), port, 1)).Port]++
	}
	if len(flows) != 3 || min(flows[0], flows[1], flows[2]) < 70 {
		t.Errorf("flows by gateway: %v", flows)
	}
}
