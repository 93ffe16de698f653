package eval

import "github.com/spinney-net/spinney/bpf"

// A Result sums up many packets.
type Result struct {
	Trials      int
	Reachable   int // trials in which a path exists
	Delivered   int
	MaxHops     int // of a delivered packet
	MaxDropHops int // of a dropped one
	MaxStretch  float64
	Modes       [bpf.ModeCount]int // packets that were in each mode at some hop
	Drops       [bpf.DropCount]int

	stretch float64 // the sum
}

// MeanStretch is the mean over delivered packets of the hops taken, divided by
// those of the shortest path that the failure left. It is 0 if there were none.
func (r *Result) MeanStretch() float64 { return r.stretch / float64(max(r.Delivered, 1)) }

func (r *Result) record(route Route, shortest int) {
	r.Trials++
	if shortest >= 0 {
		r.Reachable++
	}
	var used [bpf.ModeCount]bool
	for _, hop := range route.Hops {
		if !used[hop.Mode] {
			used[hop.Mode] = true
			r.Modes[hop.Mode]++
		}
	}
	hops := len(route.Hops) - 1
	if !route.Delivered() {
		r.Drops[route.Reason]++
		r.MaxDropHops = max(r.MaxDropHops, hops)
		return
	}
	stretch := float64(hops) / float64(shortest)
	r.Delivered++
	r.stretch += stretch
	r.MaxHops, r.MaxStretch = max(r.MaxHops, hops), max(r.MaxStretch, stretch)
}

// Add includes another result in this one.
func (r *Result) Add(other Result) {
	r.Trials += other.Trials
	r.Reachable += other.Reachable
	r.Delivered += other.Delivered
	r.stretch += other.stretch
	r.MaxHops, r.MaxDropHops = max(r.MaxHops, other.MaxHops), max(r.MaxDropHops, other.MaxDropHops)
	r.MaxStretch = max(r.MaxStretch, other.MaxStretch)
	for mode, count := range other.Modes {
		r.Modes[mode] += count
	}
	for reason, count := range other.Drops {
		r.Drops[reason] += count
	}
}
