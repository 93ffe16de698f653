package main

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/internal/app/host"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/topo"
)

func runCommand(e *env) *cobra.Command {
	var (
		probes probeFlags
		links  []string
		areas  geocastFlags
	)
	options := host.Options{Agent: agent.Config{Mode: agent.Auto}, Version: version()}
	cmd := verb("run", "Make this host a node, in the foreground; forwarding outlives the command",
		func(ctx context.Context, _ []string) (err error) {
			if err := probes.check(); err != nil {
				return err
			}
			if options.Links, err = parseLinks(links); err != nil {
				return err
			}
			if options.Agent.Geocast, err = areas.config(); err != nil {
				return err
			}
			options.Agent.ProbeInterval, options.Agent.ProbeMisses = probes.interval, probes.misses
			if options.Agent.Log = slog.New(slog.NewTextHandler(e.stderr, nil)); e.json {
				options.Agent.Log = slog.New(slog.NewJSONHandler(e.stderr, nil))
			}
			runtime.GOMAXPROCS(1) // or each probe wakes a second thread, to look for work that is not there
			return host.Run(ctx, options)
		})
	flags := cmd.Flags()
	flags.StringVar(&options.PlanFile, "plan", "", "the plan `FILE`; one that has not changed yields to the plans applied since")
	flags.StringVar(&options.Agent.Node, "node", "", "this host's `NAME` in the plan (default: as last time, or the host name)")
	flags.StringArrayVar(&links, "link", nil, linkHelp)
	flags.StringVar(&options.Metrics, "metrics", "", "serve Prometheus metrics on this `ADDRESS`, such as 127.0.0.1:9746")
	flags.Var(oneOf(&options.Agent.Mode, agent.Auto, agent.Native, agent.Generic), "xdp-mode", "auto is native if every interface can")
	flags.BoolVar(&options.Agent.Displace, "replace-xdp", false, "take another XDP program off the node's interfaces")
	return areas.addForHost(probes.add(withStateDir(&options.Dir, cmd)))
}

const linkHelp = "`NEIGHBOUR=IFACE`: the interface of a link, in place of the plan's (repeatable, also for parallel links)"

func parseLinks(flags []string) (host.Links, error) {
	links := host.Links{}
	for _, flag := range flags {
		at := strings.LastIndexByte(flag, '=')
		if at < 1 {
			return nil, wrongCall{fmt.Errorf("--link takes NEIGHBOUR=IFACE, not %q", flag)}
		}
		neighbour, iface := flag[:at], flag[at+1:]
		if err := topo.CheckInterfaceName(iface); err != nil {
			return nil, wrongCall{fmt.Errorf("--link: %w", err)}
		}
		links[neighbour] = append(links[neighbour], iface)
	}
	return links, nil
}

func withStateDir(dir *string, cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(dir, "state-dir", "/var/lib/spinney", "the `DIR` of this host's plans and control socket")
	return cmd
}
