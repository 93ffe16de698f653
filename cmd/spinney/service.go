package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
)

func serviceCommand(e *env) *cobra.Command {
	return hostCommand(e, either, "service",
		"Be join if the settings name a key, and otherwise run; this is what systemd starts")
}

func reloadCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("reload", "Make this host's agent read its settings and its key again, without losing a packet",
		func(ctx context.Context, _ []string) error {
			changed, err := host.ReloadCall.Do(ctx, dir, rpc.None{})
			if err != nil {
				return host.Explain(dir, err)
			}
			return report(e, map[string]bool{"changed": changed}, func(t *table) {
				if changed {
					t.line("The new settings are in force.")
				} else {
					t.line("Nothing has changed.")
				}
			})
		}))
}
