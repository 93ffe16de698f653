package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/internal/app/host"
)

func unloadCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("unload", "Stop forwarding on this host: end the agent, and remove its programs, interface and state",
		func(ctx context.Context, _ []string) error {
			existed, err := host.Unload(ctx, dir)
			if err != nil {
				return err
			}
			return report(e, map[string]bool{"removed": existed}, func(t *table) {
				if existed {
					t.line("Spinney is unloaded.")
				} else {
					t.line("Nothing was loaded from %s.", dir)
				}
			})
		}))
}
