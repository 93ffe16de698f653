package eval

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	flowsOnBusiest = 10_000 // of ECMP's links; such a count varies by 1%
	hopsPerPair    = 32     // of the budget, so that a pair can have several flows
	linksPerHop    = 16     // that a search covers in the time of one hop
)

type pair struct{ src, dst int }

// A demand is the traffic of one scenario: as many flows between each of some pairs.
type demand struct {
	plan     *plan.Plan
	failure  Failure
	pairs    []pair // by source
	allPairs int    // of which those may be a sample
	flows    int
	hashed   bool    // a packet's path depends on its flow
	ecmp     float64 // flows on ECMP's busiest link
}

// demandFor chooses the pairs and the flows that fit a budget of hops.
func (e Experiment) demandFor(ctx context.Context, p *plan.Plan, failure Failure, hops int) (demand, error) {
	d := demand{plan: p, failure: failure, flows: 1, hashed: p.Disk == nil && !e.ShortestPaths}
	ends := endPoints(p.Graph, failure)
	d.allPairs = len(ends) * (len(ends) - 1)
	r := rand.New(rand.NewPCG(e.Seed, 1))
	if e.Pairs == 0 { // ECMP searches every link for each destination
		ends = someOf(ends, max(2, hops*linksPerHop/max(1, len(p.Graph.Links))), r)
	}
	d.pairs = pairsAmong(ends, cmp.Or(e.Pairs, max(1, hops/hopsPerPair)), r)
	left, err := survivors(p.Graph, failure)
	if err != nil {
		return d, err
	}
	baseline, err := newECMP(ctx, left, d.pairs)
	busiest, total := baseline.measure()
	if d.hashed && busiest > 0 {
		wanted := math.Ceil(flowsOnBusiest / busiest)
		affordable := float64(hops) / max(total, float64(len(d.pairs))) // a pair with no path takes time too
		d.flows = int(max(1, min(wanted, affordable, portCount)))
	}
	d.ecmp = busiest * float64(d.flows)
	return d, err
}

// endPoints lists the living nodes that send: a fabric's leaves, or else all.
func endPoints(g *topo.Graph, failure Failure) (ends []int) {
	dead := slices.Sorted(slices.Values(failure.Nodes))
	for n := range g.Nodes {
		_, isLeaf := slices.BinarySearch(g.Leaves, n)
		_, isDead := slices.BinarySearch(dead, n)
		if (isLeaf || g.Leaves == nil) && !isDead {
			ends = append(ends, n)
		}
	}
	return ends
}

// pairsAmong returns every ordered pair, or a sample if they are more than most.
func pairsAmong(ends []int, most int, r *rand.Rand) (pairs []pair) {
	others := len(ends) - 1
	for _, number := range choose(len(ends)*others, most, r) {
		from := number / others
		to := (from + 1 + number%others) % len(ends)
		pairs = append(pairs, pair{ends[from], ends[to]})
	}
	return pairs
}
