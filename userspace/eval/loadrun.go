package eval

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	defaultLoadHops   = 8_000_000
	mostLoadScenarios = 64
	mostShares        = 16 // of the budget: with less, a scenario's figure would be mostly noise
)

// A loadRun is an experiment with Load. It takes one scenario at a time, on every CPU.
type loadRun struct {
	Experiment
	routers []*Router
}

func (e Experiment) runLoad(ctx context.Context, plans []*plan.Plan) ([]Result, error) {
	run := loadRun{Experiment: e}
	defer run.close()
	for range runtime.GOMAXPROCS(0) {
		router, err := NewRouter(e.Method)
		if err != nil {
			return nil, err
		}
		run.routers = append(run.routers, router)
	}
	results := make([]Result, len(plans))
	for i, p := range plans {
		var err error
		if results[i], err = run.onPlan(ctx, p, progress(e.Progress).part(i, len(plans))); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (run *loadRun) close() {
	for _, router := range run.routers {
		router.Close()
	}
}

func (run *loadRun) onPlan(ctx context.Context, p *plan.Plan, report progress) (sum Result, err error) {
	if err := run.Check(p); err != nil {
		return sum, err
	}
	r := rand.New(rand.NewPCG(run.Seed, 0))
	failures := run.Failures(p.Graph, r)
	chosen := someOf(failures, mostLoadScenarios, r)
	bothWays := newLoad(p.Graph)
	for i, failure := range chosen {
		hops := cmp.Or(run.LoadHops, defaultLoadHops) / min(len(chosen), mostShares)
		d, err := run.demandFor(ctx, p, failure, hops)
		if err != nil {
			return sum, err
		}
		result, err := run.meet(ctx, d, bothWays, report.part(i, len(chosen)))
		if err != nil {
			return sum, err
		}
		sum.Add(result)
	}
	sum.Scenarios = len(chosen)
	sum.Untried = possible(failures) - len(chosen)
	sum.LinkLoads = bothWays.histogram()
	return sum, nil
}

// meet routes a demand. Its batches are summed in order, so scheduling changes nothing.
func (run *loadRun) meet(ctx context.Context, d demand, bothWays load, report progress) (sum Result, err error) {
	t := traffic{d, run.Seed, newLoad(d.plan.Graph), bothWays}
	batches := make([]Result, (t.packets()+packetsPerBatch-1)/packetsPerBatch)
	var next, done atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for _, router := range run.routers {
		group.Go(func() error {
			router.Use(d.plan, d.failure)
			for i := int(next.Add(1)) - 1; i < len(batches) && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				if err := t.send(router, i*packetsPerBatch, &batches[i]); err != nil {
					return err
				}
				report(int(done.Add(1)), len(batches))
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return sum, err
	}
	for _, batch := range batches {
		sum.Add(batch)
	}
	sum.Busiest = t.busiest()
	return sum, nil
}
