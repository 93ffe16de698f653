package main

import (
	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/eval"
)

// addMethodFlags lets a command choose how its packets are routed.
func addMethodFlags(cmd *cobra.Command, m *eval.Method) *cobra.Command {
	m.Engine = eval.Model
	flags := cmd.Flags()
	flags.Var(oneOf(&m.Engine, eval.Model, eval.XDP), "engine",
		"what decides each hop: the Go model, or the real programs (needs root)")
	flags.BoolVar(&m.Reuse, "reuse", false,
		"with --embedding hyperbolic, follow the route that a first packet discovered")
	flags.BoolVar(&m.Global, "global", false, "with --scheme rrl, let the source choose the layer")
	flags.BoolVar(&m.ShortestPaths, "shortest-paths", false,
		"with --scheme rrl, route on shortest paths in place of trees")
	return cmd
}
