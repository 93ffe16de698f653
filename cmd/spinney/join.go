package main

import "github.com/spf13/cobra"

func joinCommand(e *env) *cobra.Command {
	cmd := hostCommand(e, joined, "join [IFACE]...",
		"Make this host a node of a network that runs itself, in the foreground; forwarding outlives the command")
	cmd.Long = cmd.Short + `.

The node looks for neighbours on each IFACE, which it sets up. A pattern in quotes, such as 'swp*', also takes
interfaces that appear later. SIGHUP makes it read the key and the settings again.`
	cmd.Example = "  spinney join eth1 eth2 --key network.key\n  spinney join --peer hub.example.net --key laptop.key --seal udp"
	return cmd
}
