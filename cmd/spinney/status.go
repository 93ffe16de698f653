package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/suggest"
	"github.com/spinney-net/spinney/userspace/agent"
)

func statusCommand(e *env) *cobra.Command {
	var (
		dir        string
		check, all bool
	)
	cmd := verb("status", "Ask the whole network how it is: its troubles, and what would split it",
		func(ctx context.Context, _ []string) error {
			p, err := host.SurveyCall.Do(ctx, dir, "")
			if err != nil {
				return host.Explain(dir, err)
			}
			err = report(e, p, func(t *table) {
				summarisePicture(t, p)
				if all {
					listPicture(t, p)
				}
			})
			if err == nil && check && len(p.Troubles) > 0 {
				return fmt.Errorf("the network has %s", count(len(p.Troubles), "trouble"))
			}
			return err
		})
	cmd.Flags().BoolVar(&check, "check", false, "exit with 1 if there is a trouble")
	cmd.Flags().BoolVar(&all, "all", false, "list every node and link")
	return withStateDir(&dir, cmd)
}

func summarisePicture(t *table, p agent.Picture) {
	for _, trouble := range p.Troubles {
		t.row(trouble)
	}
	if len(p.Troubles) == 0 {
		t.row("No troubles.")
	}
	t.row()
	var nodes, versions, links, holders, unasked, weakLinks []string
	for _, n := range p.Nodes {
		nodes = append(nodes, n.State)
		if n.Version != "" {
			versions = append(versions, "run "+n.Version)
		}
		if n.Secrets > 0 {
			holders = append(holders, n.Name)
		}
		if n.State == "unasked" {
			unasked = append(unasked, n.Name)
		}
	}
	for _, l := range p.Links {
		links = append(links, stateAndSeal(l.State, l.Sealed))
	}
	for _, ends := range p.WeakLinks {
		weakLinks = append(weakLinks, ends[0]+" - "+ends[1])
	}
	t.row("nodes", tallyWords(nodes))
	t.row("versions", tallyWords(versions))
	t.row("links", tallyWords(links))
	t.row("the network's key is on", someOf(holders))
	t.row("nodes that would split it", someOf(p.WeakNodes))
	t.row("links that would split it", someOf(weakLinks))
	if len(unasked) > 0 {
		t.row("cannot be asked", someOf(unasked)+": each is of an earlier release, or behind one")
	}
}

func stateAndSeal(state string, sealed bool) string {
	if sealed {
		return state + " and sealed"
	}
	return state
}

// tallyWords gives "2 down, 5 up".
func tallyWords(words []string) string {
	counts := map[string]int{}
	for _, word := range words {
		counts[word]++
	}
	var parts []string
	for _, word := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[word], " ", word))
	}
	return cmp.Or(strings.Join(parts, ", "), "none")
}

func someOf(names []string) string {
	const most = 8
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", someOf(names[:most]), len(names)-most)
	}
	return cmp.Or(strings.Join(names, ", "), "none")
}

func listPicture(t *table, p agent.Picture) {
	t.row()
	t.row("NODE", "STATE", "SINCE", "VERSION", "SECRETS", "KEY EXPIRES")
	for _, n := range p.Nodes {
		t.row(n.Name, n.State, timeOrDash(n.Since), cmp.Or(n.Version, "-"), n.Secrets, timeOrDash(n.Expires))
	}
	t.row()
	t.row("LINK", "", "STATE", "SINCE", "LOSS", "RTT", "FLAPS", "BYTES")
	for _, l := range p.Links {
		loss := fmt.Sprintf("%.1f%%", 100*l.Loss)
		delay := roundTrip(agent.LinkStatus{RoundTrip: l.RoundTrip})
		t.row(l.End(0), l.End(1), stateAndSeal(l.State, l.Sealed), timeOrDash(l.Since), loss, delay, l.Flaps, l.Bytes)
	}
}

func timeOrDash(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}

func forgetCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("forget NODE", "Drop a missing node, or a node's dead links, from status on every host",
		func(ctx context.Context, args []string) error {
			p, err := host.SurveyCall.Do(ctx, dir, "")
			if err != nil {
				return host.Explain(dir, err)
			}
			var names []string
			for _, n := range p.Nodes {
				names = append(names, n.Name)
			}
			if !slices.Contains(names, args[0]) {
				return suggest.NoNode(args[0], names)
			}
			if p, err = host.SurveyCall.Do(ctx, dir, args[0]); err != nil {
				return host.Explain(dir, err)
			}
			for _, n := range p.Nodes {
				if n.State == "silent" {
					e.warn("%q has not answered, and may still remember; forget again when it is back", n.Name)
				}
			}
			return report(e, map[string]string{"forgotten": args[0]}, func(t *table) {
				t.line("What was missing of %q is forgotten.", args[0])
			})
		}))
}
