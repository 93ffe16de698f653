package eval

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// mostStretch bounds the histogram, in hundredths. With costs, a stretch can be anything.
const mostStretch = 1_000_000

// A Result sums up many packets.
type Result struct {
	Trials      int
	Reachable   int // trials in which a path exists
	Delivered   int
	MaxHops     int // of a delivered packet
	MaxDropHops int // of a dropped one
	MaxStretch  float64
	Modes       [bpf.ModeCount]int // packets that were in each mode at some hop
	DepthFirst  int                // those of Modes[bpf.ModePressure] that were in a depth-first search
	Drops       [bpf.DropCount]int

	Scenarios int         // of failure, that were tried
	Untried   int         // those that a sample left out
	Busiest   BusiestLink // in the worst scenario of an experiment with Load

	// The rest is of delivered packets.
	ThroughRoot          int       // that had the root between their ends
	Recovered            int       // that left greedy mode
	RecoveredThroughRoot int       // and passed the root after that
	Stretches            Histogram // in hundredths, rounded down
	HeaderBytes          Histogram // the most on the way
	Hubs                 Histogram // of those that took a backup path
	Visited              Histogram // nodes in the visit table of those that met pressure
	LinkLoads            Histogram // packets on each link, both ways

	stretch float64 // the sum
}

// MeanStretch is the mean over delivered packets of the route's cost, or hops, divided
// by that of the best path that the failure left. It is 0 if there were none.
func (r *Result) MeanStretch() float64 { return r.stretch / float64(max(r.Delivered, 1)) }

// Delivery is the share of the packets with a path that arrived.
func (r *Result) Delivery() float64 {
	if r.Reachable == 0 {
		return 1
	}
	return float64(r.Delivered) / float64(r.Reachable)
}

func (r *Result) record(p *plan.Plan, route Route, cheapest float64) {
	r.Trials++
	if cheapest >= 0 {
		r.Reachable++
	}
	var used [bpf.ModeCount]bool
	for _, hop := range route.Hops {
		if !used[hop.Mode] {
			used[hop.Mode] = true
			r.Modes[hop.Mode]++
		}
	}
	if slices.ContainsFunc(route.Hops, func(hop Hop) bool { return hop.DepthFirst }) {
		r.DepthFirst++
	}
	hops := len(route.Hops) - 1
	if !route.Delivered() {
		r.Drops[route.Reason]++
		r.MaxDropHops = max(r.MaxDropHops, hops)
		return
	}
	cost := route.Cost(p.Graph)
	stretch := cost / cheapest
	r.Delivered++
	r.stretch += stretch
	r.Stretches.Add(int(min(100*cost/cheapest, mostStretch)), 1)
	r.MaxHops = max(r.MaxHops, hops)
	r.MaxStretch = max(r.MaxStretch, stretch)
	r.recordRoot(p.Root(route.Hops[0].Node), route)
	r.recordState(p, route.Hops[:hops])
}

func (r *Result) recordRoot(root int, route Route) {
	if passes(route.Hops, root) {
		r.ThroughRoot++
	}
	if route.detour() != nil {
		r.Recovered++
	}
	if route.RecoversThrough(root) {
		r.RecoveredThroughRoot++
	}
}

func (r *Result) recordState(p *plan.Plan, senders []Hop) {
	state := 0
	hubs := 0
	var visited []int
	for _, hop := range senders {
		state = max(state, hop.State)
		switch hop.Mode {
		case bpf.ModeNFR:
			hubs = max(hubs, hop.State*bpf.MaxHubs/wire.MaxStateSize(bpf.ModeNFR))
		case bpf.ModePressure:
			visited = append(visited, hop.Node)
		}
	}
	if normal, _ := p.HeaderSize(); p.Disk == nil {
		r.HeaderBytes.Add(normal+state, 1)
	}
	if hubs > 0 {
		r.Hubs.Add(hubs, 1)
	}
	slices.Sort(visited)
	if visited != nil {
		r.Visited.Add(len(slices.Compact(visited)), 1)
	}
}

// Add includes another result in this one.
func (r *Result) Add(other Result) {
	r.Trials += other.Trials
	r.Reachable += other.Reachable
	r.Delivered += other.Delivered
	r.ThroughRoot += other.ThroughRoot
	r.Recovered += other.Recovered
	r.RecoveredThroughRoot += other.RecoveredThroughRoot
	r.Scenarios += other.Scenarios
	r.Untried += other.Untried
	r.Busiest = r.Busiest.worse(other.Busiest)
	r.stretch += other.stretch
	r.MaxHops = max(r.MaxHops, other.MaxHops)
	r.MaxDropHops = max(r.MaxDropHops, other.MaxDropHops)
	r.MaxStretch = max(r.MaxStretch, other.MaxStretch)
	r.DepthFirst += other.DepthFirst
	for mode, count := range other.Modes {
		r.Modes[mode] += count
	}
	for reason, count := range other.Drops {
		r.Drops[reason] += count
	}
	r.Stretches.Merge(other.Stretches)
	r.HeaderBytes.Merge(other.HeaderBytes)
	r.Hubs.Merge(other.Hubs)
	r.Visited.Merge(other.Visited)
	r.LinkLoads.Merge(other.LinkLoads)
}
