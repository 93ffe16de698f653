package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
)

func unloadCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("unload", "Stop forwarding on this host: leave the network, end the agent, and remove its programs, interface and state",
		func(ctx context.Context, _ []string) error {
			unloaded, err := host.Unload(ctx, dir)
			if err != nil {
				return err
			}
			if unloaded.Warning != "" {
				e.warn("%s", unloaded.Warning)
			}
			return report(e, unloaded, func(t *table) {
				if unloaded.Removed {
					t.line("Spinney is unloaded.")
				} else {
					t.line("Nothing was loaded from %s.", dir)
				}
			})
		}))
}
