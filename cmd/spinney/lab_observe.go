package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/plan"
)

func (l *labVerbs) status() *cobra.Command {
	return l.verb("status", "List the lab's nodes and links", func(ctx context.Context, _ []string) error {
		status, err := labd.StatusCall.Do(ctx, l.dir, rpc.None{})
		if err != nil {
			return err
		}
		return report(l.env, status, func(t *table) {
			t.line("The lab %q is in epoch %d, and probes each link every %v.",
				status.Name, status.Epoch, status.ProbeInterval)
			if status.Joined && status.Settled {
				t.line("Its nodes make their own plans, and have settled.")
			} else if status.Joined {
				t.line("Its nodes make their own plans, and are changing one.")
			}
			t.row()
			t.row("NODE", "HOST NAME", "IPV4", "IPV6", "NETNS")
			for _, n := range status.Nodes {
				t.row(n.Name, n.Hostname, n.IPv4, n.IPv6, n.Namespace)
			}
			t.row()
			t.row("LINK FROM", "ON", "TO", "ON", "STATE")
			for _, link := range status.Links {
				t.row(link.A, link.AInterface, link.B, link.BInterface, linkState(link))
			}
		})
	})
}

func linkState(link lab.Link) string {
	if !link.Up {
		return "down"
	}
	return string(link.State)
}

func (l *labVerbs) show() *cobra.Command {
	return l.verb("show NODE", "Show a node's neighbours, links and counters",
		func(ctx context.Context, args []string) error {
			status, err := labd.ShowCall.Do(ctx, l.dir, args[0])
			if err != nil {
				return err
			}
			return report(l.env, status, func(t *table) { describeNode(t, status, "") })
		})
}

func (l *labVerbs) exec() *cobra.Command {
	cmd := l.verb("exec NODE -- COMMAND...", "Run any program on a node, where the nodes' host names resolve",
		func(ctx context.Context, args []string) error {
			status, err := labd.StatusCall.Do(ctx, l.dir, rpc.None{})
			if err != nil {
				return err
			}
			if node, found := status.Find(args[0]); found {
				return labd.Exec(l.dir, node, args[1:])
			}
			_, err = labd.ShowCall.Do(ctx, l.dir, args[0]) // which suggests a name
			return err
		})
	cmd.Args = cobra.MatchAll(cmd.Args, func(cmd *cobra.Command, args []string) error {
		return countArguments([]string{"[NODE]"}, args[:max(0, cmd.ArgsLenAtDash())])
	})
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return fmt.Errorf("%w (put -- before the command)", err)
	})
	return cmd
}

func (l *labVerbs) trace() *cobra.Command {
	return l.verb("trace SRC DST", "Send a real packet, and show the path that it took",
		func(ctx context.Context, args []string) error {
			traced, err := labd.TraceCall.Do(ctx, l.dir, [2]string(args))
			if err != nil {
				return err
			}
			p, err := plan.Unmarshal(traced.Plan)
			if err != nil {
				return err
			}
			tr := newTrace(p, traced.Route, traced.Destination)
			return report(l.env, tr, tr.describe)
		})
}

func (l *labVerbs) capture() *cobra.Command {
	r := &recorder{env: l.env}
	return r.addFlags(l.verb("capture NODE", "Show the frames that a node sends, delivers and drops, or save them",
		func(ctx context.Context, args []string) error { return r.record(ctx, l.dir, args[0]) }))
}
