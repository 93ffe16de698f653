package main

import (
	"context"
	"net"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/cmd/internal/sandbox"
	"github.com/spinney-net/spinney/internal/privilege"
)

func serviceCommand(e *env) *cobra.Command {
	return hostCommand(e, either, "service",
		"Be join if the settings name a key, and otherwise run; this is what systemd starts")
}

// fitToHost checks the options against what this process may do, and makes them independent of its folder.
func fitToHost(o *host.Options) (err error) {
	if o.HostsFile != "" {
		if o.HostsFile, err = filepath.Abs(o.HostsFile); err != nil {
			return err
		}
	}
	if !privilege.Has(privilege.Agent) {
		return nil // it has more to mend than a port
	}
	if o.Join != nil {
		if err := sandbox.CheckPort("--listen", o.Join.Listen.Port()); err != nil {
			return err
		}
	}
	_, text, _ := net.SplitHostPort(o.Metrics) // the listener refuses what is malformed
	if port, err := strconv.ParseUint(text, 10, 16); err == nil {
		return sandbox.CheckPort("--metrics", uint16(port))
	}
	return nil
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
