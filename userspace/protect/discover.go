package protect

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/research/schedule"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Discover is Bypasses with the hubs found by the paper's probes, for all of the
// node's backup paths at once, under a seeded schedule. It also returns the number
// of hops that the probes made.
func (p *Planner) Discover(node int, seed uint64) (all []Bypass, messages int) {
	var paths [][]int
	p.bypasses(node, func(path []int) []bpf.Hub {
		paths = append(paths, path)
		return nil
	})
	network := schedule.New[probe](p.graph, seed)
	probers := map[int]*prober{}
	for number, path := range paths {
		for i, n := range path {
			if probers[n] == nil {
				probers[n] = p.newProber(n)
			}
			probers[n].paths[number] = p.newPathEntry(path, i)
		}
		network.Send(node, probers[node].check(number))
	}
	messages = network.Run(func(n int, e envelope) []envelope { return probers[n].receive(e.Message) })
	return p.bypasses(node, func(path []int) (hubs []bpf.Hub) {
		number := slices.IndexFunc(paths, func(other []int) bool { return slices.Equal(path, other) })
		for _, hub := range probers[node].paths[number].hubs {
			hubs = append(hubs, bpf.Hub{Position: hub.Position, Tree: uint8(p.primary), Flags: bpf.HubShortcuts})
		}
		return hubs
	}), messages
}

func (p *Planner) newProber(n int) *prober {
	return &prober{
		self: p.trees[p.primary][n].Label(), paths: map[int]*pathEntry{},
		greedy: func(target wire.Label) int { return p.greedy(n, target) },
	}
}

func (p *Planner) newPathEntry(path []int, i int) *pathEntry {
	e := &pathEntry{back: noPort, onward: noPort}
	if i > 0 {
		e.back, _ = p.graph.Port(path[i], path[i-1])
	}
	if i+1 < len(path) {
		e.onward, _ = p.graph.Port(path[i], path[i+1])
		e.next = new(p.trees[p.primary][path[i+1]].Label())
	}
	return e
}
