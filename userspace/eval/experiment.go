package eval

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	defaultPairs = 1000
	pairsPerJob  = 512
)

// An Experiment routes pairs of nodes in every scenario of failure.
type Experiment struct {
	Failures Failures
	// Pairs is how many to sample in each scenario, 1,000 by default. A network
	// that has no more than that has each of its pairs routed once.
	Pairs int
	// Load has each pair send many flows, and finds the busiest link. In a fabric only the leaves
	// send. By default it takes as many pairs as LoadHops allows.
	Load bool
	// LoadHops is about the most that Load routes on a plan, 8 million by default. Many scenarios
	// take up to four times that.
	LoadHops int
	Method
	Seed     uint64
	Progress func(done, total int) // optional, and called from several goroutines
}

// A job is some of the pairs of one scenario. Its seed depends on its place in
// its own plan, so results depend neither on scheduling nor on the other plans.
type job struct {
	plan         int
	failure      Failure
	number       uint64
	first, count int
	sampled      bool
	result       Result
}

// Run returns a result for each plan. It uses every CPU.
func (e Experiment) Run(ctx context.Context, plans []*plan.Plan) ([]Result, error) {
	if e.Load {
		return e.runLoad(ctx, plans)
	}
	var (
		jobs  []job
		loads []load
	)
	results := make([]Result, len(plans))
	for i, p := range plans {
		if err := e.Check(p); err != nil {
			return nil, err
		}
		failures := e.Failures(p.Graph, rand.New(rand.NewPCG(e.Seed, 0)))
		results[i].Scenarios = len(failures)
		results[i].Untried = possible(failures) - len(failures)
		jobs = append(jobs, e.jobsFor(i, p, failures)...)
		loads = append(loads, newLoad(p.Graph))
	}
	var next, done atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() error {
			router, err := NewRouter(e.Method)
			if err != nil {
				return err
			}
			defer router.Close()
			for i := next.Add(1); int(i) <= len(jobs) && ctx.Err() == nil; i = next.Add(1) {
				if err := e.do(&jobs[i-1], router, plans[jobs[i-1].plan], loads[jobs[i-1].plan]); err != nil {
					return err
				}
				if e.Progress != nil {
					e.Progress(int(done.Add(1)), len(jobs))
				}
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for _, j := range jobs {
		results[j.plan].Add(j.result)
	}
	for i := range results {
		results[i].LinkLoads = loads[i].histogram()
	}
	return results, nil
}

func (e Experiment) jobsFor(index int, p *plan.Plan, failures []Failure) (jobs []job) {
	for _, failure := range failures {
		alive := len(p.Graph.Nodes) - len(failure.Nodes)
		all := alive * (alive - 1)
		pairs := min(all, cmp.Or(e.Pairs, defaultPairs))
		for first := 0; first < pairs; first += pairsPerJob {
			jobs = append(jobs, job{
				plan: index, failure: failure, number: uint64(len(jobs)),
				first: first, count: min(pairsPerJob, pairs-first), sampled: pairs < all,
			})
		}
	}
	return jobs
}

func (e Experiment) do(j *job, router *Router, p *plan.Plan, load load) error {
	router.Use(p, j.failure)
	r := rand.New(rand.NewPCG(e.Seed, 1+j.number))
	dead := slices.Sorted(slices.Values(j.failure.Nodes))
	alive := len(p.Graph.Nodes) - len(dead)
	living := func(n int) int {
		for _, d := range dead {
			if n >= d {
				n++
			}
		}
		return n
	}
	for pair := j.first; pair < j.first+j.count; pair++ {
		number := pair
		if j.sampled {
			number = r.IntN(alive * (alive - 1))
		}
		from := number / (alive - 1)
		src := living(from)
		dst := living((from + 1 + number%(alive-1)) % alive)
		route, err := router.Route(src, dst)
		if err != nil {
			return err
		}
		j.result.record(p, route, router.Cheapest(src, dst))
		load.add(route)
	}
	return nil
}
