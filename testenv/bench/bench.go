// Package bench measures Spinney beside the kernel's own forwarding: the cost of
// one packet, the speed of a chain of veths, the outage after a failure, and how soon a
// network forms.
// The things compared take turns, so that a change in the machine's speed touches
// all alike. It needs root. docs/performance.md gives the method.
package bench

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Options are a benchmark's settings.
type Options struct {
	Rounds   int                   // samples of each figure; each part has its own default
	Progress func(done, total int) // optional
	Topology string                // on which to form networks, as for plan.Open; by default abilene
	Cases    []string              // those of CaseNames that PerPacket times; by default all
	Object   string                // a BPF object file, whose XDP program PerPacket times too
}

func (o Options) report(done, total int) {
	if o.Progress != nil {
		o.Progress(done, total)
	}
}

// Samples are repeated measurements of one figure.
type Samples []float64

// Median is the figure to quote.
func (s Samples) Median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// Spread is half the distance between the quartiles, as a share of the median.
func (s Samples) Spread() float64 {
	if s.Median() == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(s))
	lower := stat.Quantile(0.25, stat.Empirical, sorted, nil)
	upper := stat.Quantile(0.75, stat.Empirical, sorted, nil)
	return (upper - lower) / 2 / math.Abs(s.Median())
}

// seeded gives every run the same tables and frames.
func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 0)) }
