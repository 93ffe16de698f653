package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
)

func drainCommand(e *env) *cobra.Command {
	var (
		dir  string
		undo bool
	)
	cmd := verb("drain", "Steer other nodes' traffic off this one, and return when it has gone",
		func(ctx context.Context, _ []string) error {
			slow := time.AfterFunc(5*time.Second, func() {
				e.warn("still waiting for the new plan, which waits up to 40 s for an agent that has stopped; the request stands if you interrupt this")
			})
			_, err := host.DrainCall.Do(ctx, dir, !undo)
			slow.Stop()
			if err != nil {
				return host.Explain(dir, err)
			}
			return report(e, map[string]bool{"drained": !undo}, func(t *table) {
				if undo {
					t.line("This node carries others' traffic again.")
				} else {
					t.line("This node is drained, and stays so through a reboot, until `spinney drain --undo`.")
				}
			})
		})
	cmd.Flags().BoolVar(&undo, "undo", false, "let the traffic come back")
	return withStateDir(&dir, cmd)
}
