package main

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/geocast"
)

func geocastDraw(e *env) *cobra.Command {
	var (
		output string
		parse  func(string) (geocast.Area, error)
	)
	s := &source{env: e}
	rule := geocast.PathBased
	cmd := s.addSomeFlags(verb("draw TOPOLOGY SRC AREA", "Draw an area, and the tree along which a packet spreads to it",
		func(_ context.Context, args []string) error {
			if err := checkPictureName(output); err != nil {
				return err
			}
			area, err := parse(args[2])
			if err != nil {
				return err
			}
			g, _, err := s.read(args[0])
			if err != nil {
				return err
			}
			ends, err := findNodes(g, args[1:2])
			if err != nil {
				return err
			}
			if len(g.Nodes) > geocast.MaxRouters {
				return geocast.ErrTooLarge
			}
			net := geocast.Settle(g, geocast.DefaultDepth)
			covering := net.Covering(area)
			svg, err := draw.Picture{
				Graph: g, Ends: ends, Title: fmt.Sprintf("%s: %s to %s", filepath.Base(args[0]), args[1], area),
				Geocast: &draw.Geocast{
					Area:     area.Bounds(),
					Covering: covering,
					Links:    net.Send(rule, ends[0], covering).Links,
				},
			}.SVG()
			if err != nil {
				return err
			}
			return e.save(output, svg, args[0])
		}), "seed")
	parse = withArea(cmd)
	cmd.Flags().StringVarP(&output, "output", "o", "", "the SVG `FILE` to write")
	cmd.Flags().Var(oneOf(&rule, geocast.Rules...), "rule", "the forwarding rule; XDP runs path")
	return cmd
}
