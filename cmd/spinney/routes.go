package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
)

func routesCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("routes", "List the prefixes in this host's directory, each with its gateways, in the order of choice",
		func(ctx context.Context, _ []string) error {
			// There may be millions, so they are written as they come.
			list := routeList{out: bufio.NewWriter(e.stdout), json: e.json}
			if err := host.RoutesCall.Do(ctx, dir, rpc.None{}, list.add); err != nil {
				return host.Explain(dir, err)
			}
			if !list.ended {
				return errors.New("the agent stopped before the end of the list")
			}
			return list.out.Flush()
		}))
}

// A routeList writes to a buffer, which keeps any error for Flush.
type routeList struct {
	out          *bufio.Writer
	json         bool
	begun, ended bool
	written      int
	width        int
}

func (l *routeList) add(batch []agent.Route) error {
	for _, r := range batch {
		l.width = max(l.width, len(r.Prefix.String()))
	}
	if !l.begun {
		l.begin()
	}
	for _, r := range batch {
		if err := l.write(r); err != nil {
			return err
		}
	}
	l.ended = len(batch) == 0
	if l.ended && l.json {
		_, _ = l.out.WriteString("\n]}\n")
	}
	return nil
}

func (l *routeList) begin() {
	l.begun = true
	l.width = max(l.width, len("PREFIX"))
	if l.json {
		_, _ = l.out.WriteString(`{"routes": [`)
	} else {
		_, _ = fmt.Fprintf(l.out, "%-*s  NODES\n", l.width, "PREFIX")
	}
}

func (l *routeList) write(r agent.Route) error {
	if !l.json {
		for i, name := range r.Nodes {
			r.Nodes[i] += remarksOn(name, r)
		}
		_, err := fmt.Fprintf(l.out, "%-*s  %s\n", l.width, r.Prefix, strings.Join(r.Nodes, ", "))
		return err
	}
	if l.written > 0 {
		_ = l.out.WriteByte(',')
	}
	l.written++
	item, err := json.Marshal(r)
	if err == nil {
		_, err = fmt.Fprintf(l.out, "\n  %s", item)
	}
	return err
}

// remarksOn says why a gateway may be passed over.
func remarksOn(name string, r agent.Route) string {
	var remarks []string
	if slices.Contains(r.Backups, name) {
		remarks = append(remarks, "backup")
	}
	if slices.Contains(r.Unfit, name) {
		remarks = append(remarks, "cannot forward")
	}
	if slices.Contains(r.Dead, name) {
		remarks = append(remarks, "dead")
	}
	if len(remarks) == 0 {
		return ""
	}
	return " (" + strings.Join(remarks, "; ") + ")"
}
