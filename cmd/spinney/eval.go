package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/trials"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const failHelp = `none; links or nodes, each in turn; links:2 or nodes:2, every two at once (a sample
if there are over 5000 ways); or at once, a share F of the removable links
(random:F, or even:F by the GFR paper's distribution) or of the nodes (nodes:F).
Several shares, such as even:0.1,0.2,0.3, give a curve`

// An evaluator holds the flags of eval.
type evaluator struct {
	*source
	experiment eval.Experiment
	failures   string
	seeds      int
	tables     bool
	csv        bool
}

func evalCommand(e *env) *cobra.Command {
	v := &evaluator{source: &source{env: e}}
	cmd := v.addFlags(verb("eval TOPOLOGY...", "Route many packets under failures, and measure delivery and stretch",
		func(ctx context.Context, args []string) error {
			if err := v.check(); err != nil {
				return wrongCall{err}
			}
			done, err := v.run(ctx, args)
			if err != nil {
				return err
			}
			v.sumUpNotes(len(args))
			if v.csv {
				return trials.WriteCSV(e.stdout, done)
			}
			total := trials.SumUp(done)
			return report(e, total, func(t *table) { describeSummary(t, total) })
		}))
	flags := cmd.Flags()
	flags.StringVar(&v.failures, "fail", "none", failHelp)
	flags.IntVar(&v.experiment.Pairs, "pairs", 0,
		"pairs to sample in each scenario, or all if there are no more (default 1000, and more with --load)")
	flags.BoolVar(&v.experiment.Load, "load", false,
		"send many flows between every pair (of leaves, in clos and fattree), and compare the busiest link with ECMP's")
	flags.IntVar(&v.seeds, "seeds", 1, "repeat with `N` seeds, from --seed on, and give the spread")
	flags.BoolVar(&v.tables, "tables", false, "also derive every node's table, and measure it")
	flags.BoolVar(&v.csv, "csv", false, "write CSV, with a row for each topology, failure and seed")
	return addMethodFlags(cmd, &v.experiment.Method)
}

// specs spells out "even:0.1,0.2" as two.
func (v *evaluator) specs() (specs []string) {
	kind, shares, hasShares := strings.Cut(v.failures, ":")
	if !hasShares {
		return []string{kind}
	}
	for share := range strings.SplitSeq(shares, ",") {
		specs = append(specs, kind+":"+share)
	}
	return specs
}

func (v *evaluator) check() error {
	for _, spec := range v.specs() {
		if _, err := eval.ParseFailures(spec); err != nil {
			return fmt.Errorf("--fail: %w", err)
		}
	}
	switch {
	case v.flags.Changed("pairs") && v.experiment.Pairs < 1:
		return errors.New("--pairs must be at least 1")
	case v.seeds < 1 || v.seeds > 10_000:
		return errors.New("--seeds must be from 1 to 10000")
	case v.csv && v.json:
		return errors.New("--csv and --json cannot share standard output")
	}
	return nil
}

func (v *evaluator) run(ctx context.Context, args []string) (done []trials.Trial, err error) {
	progress, finish := v.progress("routing")
	defer finish()
	const steps = 1000 // in each experiment
	specs := v.specs()
	finished := 0
	v.experiment.Progress = func(jobs, total int) {
		progress(finished*steps+jobs*steps/total, v.seeds*len(specs)*steps)
	}
	for seed := range v.seeds {
		v.quiet = len(args) > 1 || seed > 0
		plans, blanks, err := v.planAll(ctx, args)
		if err != nil {
			return nil, err
		}
		for _, spec := range specs {
			results, err := v.runOne(ctx, plans, spec, seed == 0)
			if err != nil {
				return nil, err
			}
			for i, t := range blanks {
				t.Failure = spec
				t.Result = results[i]
				done = append(done, t)
			}
			finished++
		}
		v.options.Seed++
	}
	return done, nil
}

// runOne runs one experiment. It can warn of a share, or a network, so small that nothing fails.
func (v *evaluator) runOne(ctx context.Context, plans []*plan.Plan, spec string, warn bool) ([]eval.Result, error) {
	failures, _ := eval.ParseFailures(spec) // check has seen it
	spared := 0
	tooSmall := 0
	v.experiment.Seed = v.options.Seed
	v.experiment.Failures = func(g *topo.Graph, r *rand.Rand) []eval.Failure {
		rounds := failures(g, r)
		if len(rounds) > 0 && len(rounds[0].Links)+len(rounds[0].Nodes) == 0 {
			spared++
		}
		if len(rounds) == 0 {
			tooSmall++
		}
		return rounds
	}
	results, err := v.experiment.Run(ctx, plans)
	_, number, _ := strings.Cut(spec, ":")
	if share, _ := strconv.ParseFloat(number, 64); warn && share > 0 && spared > 0 {
		v.warn("--fail %s fails nothing in %s, where that share rounds to 0", spec, count(spared, "network"))
	}
	if warn && tooSmall > 0 {
		v.warn("--fail %s finds too few to fail in %s, so nothing is routed there", spec, count(tooSmall, "network"))
	}
	return results, err
}

// planAll also returns what is known of each plan before any packet is routed.
func (v *evaluator) planAll(ctx context.Context, args []string) (plans []*plan.Plan, blanks []trials.Trial, err error) {
	for _, arg := range args {
		p, err := v.plan(arg)
		if err != nil {
			return nil, nil, err
		}
		if err := v.experiment.Check(p); err != nil {
			return nil, nil, wrongCall{err}
		}
		t := trials.Trial{Topology: arg, Seed: v.options.Seed, Tau: embed.Tau(p.Graph, p.Embedding[:p.Trees])}
		if v.tables {
			if t.TableBytes, err = eval.TableBytes(ctx, p); err != nil {
				return nil, nil, err
			}
		}
		plans = append(plans, p)
		blanks = append(blanks, t)
	}
	return plans, blanks, nil
}
