package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/geocast"
)

type geocastEvaluation struct {
	Topology string `json:"topology,omitempty"`
	eval.GeocastResult
	Topologies []geocastEvaluation `json:"topologies,omitempty"`
	Skipped    []string            `json:"skipped,omitempty"` // for having no locations
}

func geocastEval(e *env) *cobra.Command {
	var experiment eval.GeocastExperiment
	s := &source{env: e}
	rule := geocast.PathBased
	destinations := "geographic"
	cmd := s.addSomeFlags(verb("eval TOPOLOGY...", "Send packets to many areas, and count the links that a rule uses",
		func(ctx context.Context, args []string) error {
			if experiment.Packets < 1 {
				return wrongCall{errors.New("--areas must be at least 1")}
			}
			experiment.Rules = []geocast.Rule{rule}
			experiment.Random = destinations == "random"
			experiment.Seed = s.options.Seed
			total, err := s.evaluateGeocast(ctx, experiment, args)
			if err != nil {
				return err
			}
			s.sumUpNotes(len(args))
			return report(e, total, total.describe)
		}), "seed")
	cmd.Flags().Var(oneOf(&rule, geocast.Rules...), "rule", "the forwarding rule; XDP runs path")
	cmd.Flags().Var(oneOf(&destinations, "geographic", "random"), "destinations",
		"the routers that cover an area, or any set")
	cmd.Flags().IntVar(&experiment.Packets, "areas", 100, "packets to send in each topology")
	return cmd
}

func (s *source) evaluateGeocast(ctx context.Context, experiment eval.GeocastExperiment, args []string) (total geocastEvaluation, err error) {
	progress, finish := s.progress("sending")
	defer finish()
	s.quiet = len(args) > 1
	var (
		group errgroup.Group
		done  atomic.Int64
		each  = make([]geocastEvaluation, len(args))
	)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, arg := range args {
		g, _, err := s.read(arg)
		if err != nil {
			return total, err
		}
		group.Go(func() error {
			err := experiment.Run(ctx, g, func(_ geocast.Rule, packet eval.GeocastResult) { each[i].Add(packet) })
			progress(int(done.Add(1)), len(args))
			if err != nil && !errors.Is(err, eval.ErrNoLocations) {
				return fmt.Errorf("%s: %w", arg, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return total, err
	}
	for i, one := range each {
		one.Topology = args[i]
		if one.Packets == 0 {
			total.Skipped = append(total.Skipped, args[i])
		} else {
			total.Add(one.GeocastResult)
			total.Topologies = append(total.Topologies, one)
		}
	}
	if total.Topologies == nil {
		return total, fmt.Errorf("%w; --destinations random needs none", eval.ErrNoLocations)
	}
	return total, nil
}

func (ev geocastEvaluation) describe(t *table) {
	row := func(name string, r eval.GeocastResult) {
		ratio := fmt.Sprintf("%.3f", float64(r.Links)/float64(max(1, r.SPTLinks)))
		t.row(name, r.Wanted, r.Reached, r.Duplicates, r.Links, r.SPTLinks, r.SteinerLinks, ratio)
	}
	t.row("TOPOLOGY", "WANTED", "REACHED", "DUPLICATES", "LINKS", "SHORTEST-PATH TREE", "STEINER", "LINKS/SPT")
	for _, each := range ev.Topologies {
		row(each.Topology, each.GeocastResult)
	}
	if len(ev.Topologies) > 1 {
		row("total", ev.GeocastResult)
	}
	if ev.Skipped != nil {
		t.line("Left out for having no locations: %d.", len(ev.Skipped))
	}
}
