package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/topo"
)

type inspection struct {
	Nodes         int        `json:"nodes"`
	Links         int        `json:"links"`
	ParallelLinks int        `json:"parallel_links"`
	Components    int        `json:"components"`
	Bridges       int        `json:"bridges"`
	CutNodes      int        `json:"cut_nodes"`
	MaxDegree     int        `json:"max_degree"`
	BridgeNames   [][]string `json:"bridge_names"`
	CutNodeNames  []string   `json:"cut_node_names"`
}

func inspectCommand(e *env) *cobra.Command {
	s := &source{env: e}
	return s.addSomeFlags(verb("inspect TOPOLOGY", "Describe a topology, and name its single points of failure",
		func(_ context.Context, args []string) error {
			g, _, err := s.read(args[0])
			if err != nil {
				return err
			}
			in := inspect(g)
			return report(e, in, in.describe)
		}), "seed")
}

func inspect(g *topo.Graph) inspection {
	bridges, cutNodes := g.WeakPoints()
	in := inspection{
		Nodes: len(g.Nodes), Links: len(g.Pairs()), Bridges: len(bridges), CutNodes: len(cutNodes),
		BridgeNames: [][]string{}, CutNodeNames: g.Names(cutNodes),
	}
	in.ParallelLinks = len(g.Links) - in.Links
	_, in.Components = g.Components()
	for n := range g.Nodes {
		in.MaxDegree = max(in.MaxDegree, len(g.Neighbours(n)))
	}
	for _, bridge := range bridges {
		in.BridgeNames = append(in.BridgeNames, g.Names(bridge[:]))
	}
	return in
}

func (in inspection) describe(t *table) {
	t.row("nodes", in.Nodes)
	t.row("links", in.Links)
	if in.ParallelLinks > 0 {
		t.row("parallel to those", in.ParallelLinks)
	}
	t.row("components", in.Components)
	t.row("max degree", in.MaxDegree)
	var bridges []string
	for _, ends := range in.BridgeNames {
		bridges = append(bridges, strings.Join(ends, " - "))
	}
	t.row("bridges", firstFew(bridges))
	t.row("cut nodes", firstFew(in.CutNodeNames))
}

func firstFew(names []string) string {
	const few = 8
	switch {
	case len(names) == 0:
		return "0"
	case len(names) > few:
		return fmt.Sprintf("%d: %s, ... (--json lists all)", len(names), strings.Join(names[:few], ", "))
	default:
		return fmt.Sprintf("%d: %s", len(names), strings.Join(names, ", "))
	}
}
