package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	packetRounds = 21

	few     = 1 << 10 // destinations
	many    = 1 << 16
	million = 1_000_000
)

// A Case is the cost of one kind of packet.
type Case struct {
	Name, About string
	Nanoseconds Samples
	CPUs        []int          // that it ran on
	Siblings    bool           // they are threads of one core
	Verdicts    map[string]int // how many frames got each, for ObjectCase
}

// A recipe makes the subject of a case.
type recipe struct {
	name, about string
	make        func(*rig) (subject, error)
}

var recipes = []recipe{
	{"floor", "a bare redirect", (*rig).floor},
	{"fib4", "bpf_fib_lookup, 1,024 scattered /24s", routes{count: few}.lookUp},
	{"fib6", "bpf_fib_lookup, 1,024 scattered /64s", routes{count: few, ipv6: true}.lookUp},
	{"tree", "transit, 1 tree", table{scheme: plan.Tree}.transit},
	{"forest", "transit at the defaults: 4 trees, with recovery", table{}.transit},
	{"forest-front", "forest, behind the front of a node whose plans change by themselves", table{}.fronted},
	{"forest-clear", "forest, on a clear link of a node that could seal others", table{guarded: true}.transit},
	{"forest-checked", "the same where the interface has a sealed link or a leaf too, so that the sender is looked up", (*rig).checked},
	{"forest-joined", "forest, at the last of 100 nodes to join a plan that keeps its coordinates", table{joins: 100}.transit},
	{"forest-two-cpus", "forest, on two CPUs at once", onTwoCPUs(table{}.transit)},
	{"floor-two-cpus", "floor, on two CPUs at once", onTwoCPUs((*rig).floor)},
	{"arithmetic", "about as many instructions as forest, all in registers", (*rig).arithmetic},
	{"arithmetic-two-cpus", "arithmetic, on two CPUs at once: how far the machine itself scales", onTwoCPUs((*rig).arithmetic)},
	{"forest-ecmp", "forest, at one of 256 leaves that have 32 equal spines", table{neighbours: 32, leaves: 256}.transit},
	{"forest-no-recovery", "forest, under --scheme gfr", table{scheme: plan.GFR}.transit},
	{"forest-15-trees", "15 trees", table{trees: 15}.transit},
	{"forest-32-neighbours", "32 neighbours in place of 4", table{neighbours: 32}.transit},
	{"forest-256-neighbours", "256 neighbours", table{neighbours: 256}.transit},
	{"forest-1024-neighbours", "1,024 neighbours", table{neighbours: 1024}.transit},
	{"forest-65536", "65,536 destinations in place of 1,024", table{destinations: many}.transit},
	{"fib4-65536", "65,536 scattered /24s", routes{count: many}.lookUp},
	{"fib6-65536", "65,536 scattered /64s", routes{count: many, ipv6: true}.lookUp},
	{"fib4-1m", "a million prefixes, with the Internet's mix of lengths", routes{count: million, internet: true}.lookUp},
	{"fib4-adjacent", "1,024 adjacent /24s", routes{count: few, adjacent: true}.lookUp},
	{"fib4-adjacent-65536", "65,536 adjacent /24s", routes{count: many, adjacent: true}.lookUp},
	{"fib6-adjacent", "1,024 adjacent /64s", routes{count: few, adjacent: true, ipv6: true}.lookUp},
	{"ingress4", "first hop, to a node's IPv4 address", table{}.toNodes(false)},
	{"ingress6", "first hop, to a node's IPv6 address", table{}.toNodes(true)},
	{"ingress4-prefix", "first hop, to 1,024 scattered /24s behind nodes", routes{count: few}.behindNodes},
	{"ingress6-prefix", "1,024 scattered /64s", routes{count: few, ipv6: true}.behindNodes},
	{"ingress4-prefix-65536", "65,536 scattered /24s", routes{count: many}.behindNodes},
	{"ingress4-prefix-1m", "a million prefixes, with the Internet's mix of lengths", routes{count: million, internet: true}.behindNodes},
	{"gateway-in", "first hop from a LAN, as its router", (*rig).gatewayIn},
	{"gateway-out", "last hop to a LAN", (*rig).gatewayOut},
	{"egress", "last hop", table{}.egress},
	{"seal-64", "forest, from a clear link onto a sealed one, with a packet of 64 bytes", packetSize(64).seal},
	{"seal-64-xcrypto", "x/crypto's Seal of that packet and its header", packetSize(64).sealInGo},
	{"seal-1400", "1,400 bytes", packetSize(1400).seal},
	{"seal-1400-xcrypto", "x/crypto's Seal", packetSize(1400).sealInGo},
	{"open-64", "forest, from a sealed link onto a clear one, with a packet of 64 bytes", packetSize(64).open},
	{"open-64-xcrypto", "x/crypto's Open of that packet and its header", packetSize(64).openInGo},
	{"open-1400", "1,400 bytes", packetSize(1400).open},
	{"open-1400-xcrypto", "x/crypto's Open", packetSize(1400).openInGo},
	{"scan", "greedy, round a dead neighbour, before the index is rebuilt", table{}.staleIndex},
	{"detect", "the hop that meets a failure, and starts ILFR", table{}.detecting},
	{"lfr", "a hop in LFR", table{scheme: plan.LFR}.recovering(bpf.ModeLFRBeforeRoot)},
	{"ilfr", "a hop in ILFR", table{}.recovering(bpf.ModeILFR)},
	{"ilfr-256-neighbours", "the same with 256 neighbours", table{neighbours: 256}.recovering(bpf.ModeILFR)},
	{"nfr", "a hop towards a hub in NFR", table{}.recovering(bpf.ModeNFR)},
	{"gravity", "a hop in gravity mode", table{}.recovering(bpf.ModeGravity)},
	{"pressure", "a hop under pressure", table{}.recovering(bpf.ModePressure)},
	{"pressure-scan", "the same where the nearest neighbour has been visited, so that all are compared", table{}.pressedAgain},
	{"rrl", "a hop in a routing layer", table{scheme: plan.RRL}.recovering(bpf.ModeLayer)},
	{"geocast-16", "matching an area among 16 routers", matching(16)},
	{"geocast-64", "64 routers", matching(64)},
	{"geocast-256", "256 routers", matching(256)},
	{"geocast-1024", "1,024 routers", matching(1024)},
}

func onTwoCPUs(one func(*rig) (subject, error)) func(*rig) (subject, error) {
	return func(r *rig) (subject, error) {
		s, err := one(r)
		s.twoCPUs = true
		return s, err
	}
}

// A rig owns what the cases have put in the kernel.
type rig struct {
	fabric *fabric.Fabric
	plans  map[table]*plan.Plan
	undo   []func()
	small  bool // cut the tables down, to check the cases and not to time them
}

// size returns a table's full size, unless the rig is a small one.
func (r *rig) size(full, small int) int {
	if r.small {
		return min(full, small)
	}
	return full
}

func (r *rig) close() error {
	for _, undo := range slices.Backward(r.undo) {
		undo()
	}
	return r.fabric.Remove()
}

// PerPacket times whole programs, from parse to redirect, in the kernel's test
// runs. Every figure includes the harness, which the floor bounds.
// When ctx ends it removes its namespaces and returns at once. A table that is
// being built is then finished and freed in the background.
func PerPacket(ctx context.Context, options Options) ([]Case, error) {
	return perPacket(ctx, options, false)
}

func perPacket(ctx context.Context, options Options, small bool) ([]Case, error) {
	chosen, err := options.recipes()
	if err != nil {
		return nil, err
	}
	if err := privilege.Check("the benchmark", privilege.Lab); err != nil {
		return nil, err
	}
	r := &rig{plans: map[table]*plan.Plan{}, small: small}
	if r.fabric, err = fabric.New(""); err != nil {
		return nil, err
	}
	type result struct {
		cases []Case
		err   error
	}
	done := make(chan result, 1)
	go func() {
		cases, err := r.measure(ctx, chosen, options)
		done <- result{cases, errors.Join(err, r.close())}
	}()
	select {
	case measured := <-done:
		return measured.cases, measured.err
	case <-ctx.Done():
		return nil, errors.Join(ctx.Err(), r.fabric.Remove())
	}
}

func (r *rig) measure(ctx context.Context, chosen []recipe, options Options) (cases []Case, err error) {
	rounds := cmp.Or(options.Rounds, packetRounds)
	options.report(0, len(chosen)+rounds)
	var harnesses []*harness
	for i, recipe := range chosen {
		h, err := r.prepare(recipe)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return nil, fmt.Errorf("preparing the case %s: %w", recipe.name, err)
		}
		harnesses = append(harnesses, h)
		cases = append(cases, Case{Name: recipe.name, About: recipe.about, CPUs: h.cpus, Siblings: areSiblings(h.cpus)})
		options.report(i+1, len(chosen)+rounds)
	}
	random := seeded()
	for round := range rounds {
		for _, i := range random.Perm(len(cases)) {
			nanoseconds, err := harnesses[i].sample(random.Uint64())
			if err := cmp.Or(ctx.Err(), err); err != nil {
				return nil, fmt.Errorf("timing the case %s: %w", cases[i].Name, err)
			}
			cases[i].Nanoseconds = append(cases[i].Nanoseconds, nanoseconds)
		}
		options.report(len(chosen)+round+1, len(chosen)+rounds)
	}
	for i, h := range harnesses {
		if cases[i].Verdicts, err = h.verdicts(); err != nil {
			return nil, fmt.Errorf("counting the verdicts of the case %s: %w", cases[i].Name, err)
		}
	}
	return cases, nil
}

func (r *rig) prepare(recipe recipe) (*harness, error) {
	s, err := recipe.make(r)
	if err != nil {
		return nil, err
	}
	if s.on == nil {
		s.on = func(f func() error) error { return f() }
	}
	h, err := newHarness(s)
	if err == nil {
		r.undo = append(r.undo, h.close)
	}
	return h, err
}
