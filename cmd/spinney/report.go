package main

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/study"
	"github.com/spinney-net/spinney/userspace/plan"
)

func reportCommand(e *env) *cobra.Command {
	var output string
	s := &source{env: e}
	cmd := s.addSomeFlags(verb("report [TOPOLOGY]", "Plot the papers' experiments, or compare the schemes on a topology, in one HTML page",
		func(ctx context.Context, args []string) error {
			if output == "" || output == "-" {
				return wrongCall{errors.New("name the page with -o FILE.html")}
			}
			page, err := s.study(ctx, args)
			if err != nil {
				return err
			}
			html, err := page.HTML()
			if err != nil {
				return err
			}
			if err := writeOutput(output, html, args); err != nil {
				return err
			}
			return report(e, page, func(t *table) {
				for _, section := range page.Sections {
					for _, row := range section.Table {
						t.texts(row)
					}
					if section.Table != nil {
						t.row()
					}
				}
				t.line("Wrote %s.", output)
			})
		}), "seed", "trees", "growth", "root")
	cmd.Flags().StringVarP(&output, "output", "o", "", "the HTML `FILE` to write")
	return cmd
}

func (s *source) study(ctx context.Context, args []string) (*study.Page, error) {
	o := s.options
	choosesScheme := o.Scheme != "" || o.Hyperbolic || o.Layers != 0
	needsTopology := o != plan.Options{Seed: o.Seed}
	if choosesScheme || needsTopology && len(args) == 0 {
		return nil, wrongCall{errors.New("a report tries every scheme itself; it takes --seed, and with a TOPOLOGY --trees, --growth and --root")}
	}
	progress, finish := s.progress("experimenting")
	defer finish()
	if len(args) == 0 {
		return study.Papers(ctx, s.options.Seed, progress)
	}
	p, err := s.plan(args[0])
	if err != nil {
		return nil, err
	}
	return study.Topology(ctx, filepath.Base(args[0]), p.Graph, s.options, progress)
}
