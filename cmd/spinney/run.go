package main

import "github.com/spf13/cobra"

func runCommand(e *env) *cobra.Command {
	return hostCommand(e, planned, "run",
		"Make this host a node of a plan, in the foreground; forwarding outlives the command")
}
