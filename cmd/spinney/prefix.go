package main

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/cidr"
)

func prefixCommand(e *env) *cobra.Command {
	var dir string
	change := func(use, short, done string, do func(context.Context, []netip.Prefix) error) *cobra.Command {
		return withStateDir(&dir, verb(use, short, func(ctx context.Context, args []string) error {
			prefixes, err := parsePrefixes("this command", args)
			if err != nil {
				return err
			}
			if err := do(ctx, prefixes); err != nil {
				return host.Explain(dir, err)
			}
			return report(e, map[string][]netip.Prefix{done: prefixes}, func(t *table) {
				for _, prefix := range prefixes {
					t.line("%s is %s.", prefix, done)
				}
			})
		}))
	}
	var backup bool
	add := change("add CIDR...", "Announce networks behind this node, until they are deleted", "announced",
		func(ctx context.Context, prefixes []netip.Prefix) error {
			if backup {
				warnings, err := host.BackupCall.Do(ctx, dir, prefixes)
				warnAll(e, warnings)
				return err
			}
			_, err := host.AnnounceCall.Do(ctx, dir, prefixes)
			return err
		})
	add.Flags().BoolVar(&backup, "backup", false, "have them used only while they have no other live gateway")
	del := change("del CIDR...", "Withdraw them", "withdrawn",
		func(ctx context.Context, prefixes []netip.Prefix) error {
			warnings, err := host.WithdrawCall.Do(ctx, dir, prefixes)
			warnAll(e, warnings)
			return err
		})
	return group("prefix", "Change the networks behind a node that has joined, with no new plan", add, del)
}

func warnAll(e *env, warnings []string) {
	for _, warning := range warnings {
		e.warn("%s", warning)
	}
}

func parsePrefixes(taker string, texts []string) (prefixes []netip.Prefix, err error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return nil, wrongCall{fmt.Errorf("%s takes a network such as 192.168.1.0/24, not %q", taker, text)}
		}
		if err := cidr.Check(prefix); err != nil {
			return nil, wrongCall{err}
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}
