package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/livemap"
)

const defaultMapAddress = "127.0.0.1:9747"

func mapCommand(e *env) *cobra.Command {
	var dir, address string
	cmd := verb("map", "Serve a live map of this host's network, for a browser",
		func(ctx context.Context, _ []string) error {
			return serveMap(ctx, e, &livemap.Host{Dir: dir}, address)
		})
	return withMapAddress(&address, withStateDir(&dir, cmd))
}

func (l *labVerbs) liveMap() *cobra.Command {
	var address string
	cmd := l.verb("map", "Serve a live map of the lab, on which links can be failed and healed",
		func(ctx context.Context, _ []string) error {
			return serveMap(ctx, l.env, &livemap.Lab{Name: l.name, Dir: l.dir}, address)
		})
	return withMapAddress(&address, cmd)
}

func withMapAddress(address *string, cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(address, "listen", defaultMapAddress,
		"the `ADDR` and port to serve on; whoever reaches it needs no password")
	return cmd
}

func serveMap(ctx context.Context, e *env, source livemap.Source, address string) error {
	return livemap.Serve(ctx, source, address, func(url string) error {
		return report(e, map[string]string{"url": url}, func(t *table) {
			t.line("The map is at %s until you press Ctrl-C.", url)
		})
	})
}
