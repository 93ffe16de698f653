package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/userspace/plan"
)

func applyCommand(e *env) *cobra.Command {
	var (
		dir    string
		links  []string
		change host.Change
	)
	cmd := verb("apply [FILE]", "Change this host's plan: stage it on every host, then activate it on every host",
		func(ctx context.Context, args []string) (err error) {
			if err := checkChange(change, len(args) > 0, len(links) > 0); err != nil {
				return wrongCall{err}
			}
			if change.Links, err = parseLinks(links); err != nil {
				return err
			}
			if len(args) > 0 {
				if change.Plan, err = e.readPlanFile(args[0]); err != nil {
					return err
				}
			}
			status, err := host.ApplyCall.Do(ctx, dir, change)
			if err != nil {
				return host.Explain(dir, err)
			}
			if staged := status.StagedEpoch; change.Stage && staged != nil && int16(*staged-status.Epoch) < 0 {
				e.warn("epoch %d is older than the active one, %d; unless you mean to go back, make the plan with `spinney plan --from`", *staged, status.Epoch)
			}
			return report(e, status, func(t *table) {
				t.line("%s: epoch %d active%s.", status.Node, status.Epoch, otherEpoch(status))
			})
		})
	cmd.Flags().BoolVar(&change.Stage, "stage", false, "forward the packets of FILE's epoch too")
	cmd.Flags().BoolVar(&change.Activate, "activate", false, "give this host's packets the staged epoch")
	cmd.Flags().BoolVar(&change.Retire, "retire", false,
		"drop the plan that is not active, and let go of the links that only it has")
	cmd.Flags().StringArrayVar(&links, "link", nil, linkHelp)
	return withStateDir(&dir, cmd)
}

func checkChange(c host.Change, file, links bool) error {
	switch {
	case c.Retire && (c.Stage || c.Activate || file):
		return errors.New("--retire stands alone")
	case !c.Stage && !c.Activate && !c.Retire:
		return errors.New("say --stage, --activate or --retire")
	case c.Stage && !file:
		return errors.New("--stage needs the plan FILE")
	case links && !c.Stage:
		return errors.New("--link goes with --stage")
	}
	return nil
}

func (e *env) readPlanFile(arg string) ([]byte, error) {
	name, data, err := e.readFile(arg)
	if err != nil {
		return nil, err
	}
	if _, err := plan.Unmarshal(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}
