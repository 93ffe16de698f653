package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/testenv/lab"
)

func (l *labVerbs) fail() *cobra.Command {
	var silent bool
	fail := func(ctx context.Context, nodes []string) error {
		fault := labd.Fault{Nodes: nodes, How: lab.Cut}
		if silent {
			fault.How = lab.Silent
		}
		return l.reportLinks(labd.FailCall.Do(ctx, l.dir, fault))
	}
	link := l.verb("link A B", "Break every link between two nodes", fail)
	link.Args = cobra.MatchAll(func(_ *cobra.Command, args []string) error {
		if len(args) == 1 && strings.Contains(args[0], ",") { // as --fail-link has it
			return errors.New("here a space parts the two names, not a comma")
		}
		return nil
	}, link.Args)
	cmd := group("fail", "Break a link or a node, and return once its neighbours have noticed",
		link, l.verb("node NODE", "Break every link of a node", fail))
	cmd.PersistentFlags().BoolVar(&silent, "silent", false, "lose the frames with the carrier up, and tell no agent")
	return cmd
}

func (l *labVerbs) heal() *cobra.Command {
	return l.verb("heal", "Mend every link and node, and return once they are in use",
		func(ctx context.Context, _ []string) error {
			return l.reportLinks(labd.HealCall.Do(ctx, l.dir, rpc.None{}))
		})
}

func (l *labVerbs) reportLinks(status labd.Status, err error) error {
	if err != nil {
		return err
	}
	return report(l.env, status, func(t *table) {
		var down []string
		for _, link := range status.Links {
			if !link.Up {
				down = append(down, link.A+" - "+link.B)
			}
		}
		if len(down) == 0 {
			t.line("Every link is up.")
		} else {
			t.row("links down", firstFew(down))
		}
	})
}
