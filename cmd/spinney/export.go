package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
)

func exportCommand(e *env) *cobra.Command {
	var dir, output string
	cmd := verb("export", "Write this host's network, with its active plan, as a TOPOLOGY for trace, eval and draw",
		func(ctx context.Context, _ []string) error {
			file, err := host.NetworkCall.Do(ctx, dir, rpc.None{})
			if err != nil {
				return host.Explain(dir, err)
			}
			return e.save(output, file)
		})
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `FILE` to write, or - for standard output")
	_ = cmd.MarkFlagRequired("output")
	return withStateDir(&dir, cmd)
}
