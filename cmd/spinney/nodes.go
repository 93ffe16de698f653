package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/hostsfile"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/plan"
)

type member struct {
	Name     string         `json:"name"`
	IPv4     netip.Addr     `json:"ipv4"`
	IPv6     netip.Addr     `json:"ipv6"`
	Prefixes []netip.Prefix `json:"prefixes,omitempty"`
	Drained  bool           `json:"drained,omitempty"`
}

func nodesCommand(e *env) *cobra.Command {
	var (
		dir   string
		hosts bool
	)
	cmd := verb("nodes", "List the nodes of this host's network, with their addresses",
		func(ctx context.Context, _ []string) error {
			if hosts && e.json {
				return wrongCall{errors.New("--hosts and --json are two formats; choose one")}
			}
			members, err := membersOf(ctx, dir)
			if err != nil {
				return err
			}
			if hosts {
				_, err := e.stdout.Write(hostsLines(members))
				return err
			}
			return report(e, map[string][]member{"nodes": members}, func(t *table) {
				t.row("NODE", "IPV4", "IPV6", "PREFIXES")
				for _, m := range members {
					if m.Drained {
						m.Name += " (drained)"
					}
					t.row(m.Name, m.IPv4, m.IPv6, strings.Trim(fmt.Sprint(m.Prefixes), "[]"))
				}
			})
		})
	cmd.Flags().BoolVar(&hosts, "hosts", false, "write lines for /etc/hosts")
	return withStateDir(&dir, cmd)
}

func membersOf(ctx context.Context, dir string) (members []member, err error) {
	file, err := host.NetworkCall.Do(ctx, dir, rpc.None{})
	if err != nil {
		return nil, host.Explain(dir, err)
	}
	p, err := plan.Unmarshal(file)
	if err != nil {
		return nil, err
	}
	for _, n := range p.Graph.Nodes {
		members = append(members, member{n.Name, n.IPv4, n.IPv6, n.Prefixes, n.Drained})
	}
	return members, nil
}

func hostsLines(members []member) (lines []byte) {
	var names []string
	for _, m := range members {
		names = append(names, m.Name)
	}
	for i, name := range hostsfile.Names(names) {
		lines = hostsfile.Append(lines, name, members[i].IPv4, members[i].IPv6)
	}
	return lines
}
