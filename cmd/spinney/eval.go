package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

const engineHelp = "what decides each hop: the Go model, or the real programs (needs root)"

type evaluation struct {
	Topology    string         `json:"topology,omitempty"`
	Trials      int            `json:"trials"`
	Reachable   int            `json:"reachable"`
	Delivered   int            `json:"delivered"`
	MeanStretch float64        `json:"mean_stretch"`
	MaxStretch  float64        `json:"max_stretch"`
	MaxHops     int            `json:"max_hops"`
	MaxDropHops int            `json:"max_drop_hops"`
	Modes       map[string]int `json:"modes"`
	Drops       map[string]int `json:"drops"`
	Topologies  []evaluation   `json:"topologies,omitempty"`
}

func evalCommand(e *env) *cobra.Command {
	var failures string
	s := &source{env: e}
	experiment := eval.Experiment{Engine: eval.Model}
	cmd := s.addFlags(verb("eval TOPOLOGY...", "Route many packets under failures, and measure delivery and stretch",
		func(ctx context.Context, args []string) (err error) {
			if experiment.Failures, err = eval.ParseFailures(failures); err != nil {
				return wrongCall{fmt.Errorf("--fail: %w", err)}
			}
			if s.flags.Changed("pairs") && experiment.Pairs < 1 {
				return wrongCall{errors.New("--pairs must be at least 1")}
			}
			s.quiet = len(args) > 1
			plans := make([]*plan.Plan, len(args))
			for i, arg := range args {
				if plans[i], err = s.plan(arg); err != nil {
					return err
				}
			}
			var finish func()
			experiment.Seed = s.options.Seed
			experiment.Progress, finish = e.progress("routing")
			results, err := experiment.Run(ctx, plans)
			finish()
			if err != nil {
				return err
			}
			total := sumUp(args, results)
			return report(e, total, total.describe)
		}))
	cmd.Flags().StringVar(&failures, "fail", "none", "none; links or nodes, each in turn; or random:F, that share of the removable links at once")
	cmd.Flags().IntVar(&experiment.Pairs, "pairs", 0, "pairs to sample in each scenario, or all if there are no more (default 1000)")
	cmd.Flags().Var(oneOf(&experiment.Engine, eval.Model, eval.XDP), "engine", engineHelp)
	return cmd
}

func sumUp(names []string, results []eval.Result) evaluation {
	var sum eval.Result
	var each []evaluation
	for i, result := range results {
		sum.Add(result)
		each = append(each, newEvaluation(names[i], result))
	}
	total := newEvaluation("", sum)
	total.Topologies = each
	return total
}

func newEvaluation(name string, r eval.Result) evaluation {
	return evaluation{
		Topology: name, Trials: r.Trials, Reachable: r.Reachable, Delivered: r.Delivered,
		MeanStretch: r.MeanStretch(), MaxStretch: r.MaxStretch, MaxHops: r.MaxHops, MaxDropHops: r.MaxDropHops,
		Modes: byName[bpf.Mode](r.Modes[:]), Drops: byName[bpf.Reason](r.Drops[:]),
	}
}

// byName names the counters that are not zero.
func byName[Name interface {
	~uint8
	fmt.Stringer
}, N int | uint64](counters []N) map[string]N {
	named := map[string]N{}
	for i, n := range counters {
		if n > 0 {
			named[Name(i).String()] = n
		}
	}
	return named
}

func listCounts[N int | uint64](counts map[string]N) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
		}
	}
	if len(parts) == 0 {
		return "none"
	}
	return strings.Join(parts, ", ")
}

func (ev evaluation) describe(t *table) {
	row := func(name string, ev evaluation) {
		share := "-"
		if ev.Reachable > 0 { // rounded down, so that 100% means all
			share = fmt.Sprintf("%.2f%%", float64(10000*ev.Delivered/ev.Reachable)/100)
		}
		t.row(name, ev.Trials, ev.Reachable, ev.Delivered, share, fmt.Sprintf("%.4f", ev.MeanStretch), ev.MaxHops)
	}
	t.row("TOPOLOGY", "TRIALS", "REACHABLE", "DELIVERED", "SHARE", "MEAN STRETCH", "MAX HOPS")
	for _, each := range ev.Topologies {
		row(each.Topology, each)
	}
	if len(ev.Topologies) > 1 {
		row("total", ev)
	}
	t.row()
	t.row("packets by mode", listCounts(ev.Modes))
	t.row("drops", listCounts(ev.Drops))
}
