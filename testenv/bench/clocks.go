package bench

import "github.com/spinney-net/spinney/testenv/bench/internal/programs"

// clocks hold what the harness noted on each CPU during a sample.
type clocks []programs.HarnessClock

// runs counts those that were not timed too.
func (cs clocks) runs() (runs uint64) {
	for _, c := range cs {
		// A CPU that has finished, or that a signal has made start again, runs its clock on below zero.
		runs += allRuns - c.RunsLeft + c.Waited
	}
	return runs
}

// span is the time from the first start to the last end.
func (cs clocks) span() uint64 {
	first, last := cs[0], cs[len(cs)-1]
	return max(first.Ended, last.Ended) - min(first.Started, last.Started)
}

// together reports whether the CPUs were timed at once for at least half of the span.
func (cs clocks) together() bool {
	first, last := cs[0], cs[len(cs)-1]
	return max(first.Started, last.Started)+cs.span()/2 <= min(first.Ended, last.Ended)
}

// nanoseconds is the time between one frame and the next, on whichever CPU. Rates may be
// added only if each CPU was timed while the other worked.
func (cs clocks) nanoseconds() float64 {
	if !cs.together() {
		return float64(cs.span()) / timedRuns / float64(len(cs))
	}
	var rate float64
	for _, c := range cs {
		rate += timedRuns / float64(c.Ended-c.Started)
	}
	return 1 / rate
}
