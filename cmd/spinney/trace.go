package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

type trace struct {
	Delivered bool       `json:"delivered"`
	Dropped   string     `json:"dropped,omitempty"` // the reason
	Path      []string   `json:"path"`
	Hops      []traceHop `json:"hops"`
	Shortest  *int       `json:"shortest_hops,omitempty"`
}

type traceHop struct {
	Node        string   `json:"node"`
	Mode        string   `json:"mode"`
	Distance    *int     `json:"distance"`    // to the destination, in the forest
	Coordinates []string `json:"coordinates"` // in every tree
}

func traceCommand(e *env) *cobra.Command {
	var links, nodes []string
	s := &source{env: e}
	engine := eval.Model
	cmd := s.addFlags(verb("trace TOPOLOGY SRC DST", "Show each hop of one packet, with its coordinates, distance and mode",
		func(_ context.Context, args []string) error {
			p, err := s.plan(args[0])
			if err != nil {
				return err
			}
			ends, err := findNodes(p.Graph, args[1:])
			if err != nil {
				return err
			}
			down, err := findFailure(p.Graph, links, nodes)
			if err != nil {
				return err
			}
			router, err := eval.NewRouter(engine)
			if err != nil {
				return err
			}
			defer router.Close()
			router.Use(p, down)
			route, err := router.Route(ends[0], ends[1])
			if err != nil {
				return err
			}
			tr := newTrace(p, route, ends[1])
			if shortest := router.Shortest(ends[0], ends[1]); shortest >= 0 {
				tr.Shortest = &shortest
			}
			return report(e, tr, tr.describe)
		}))
	cmd.Flags().StringArrayVar(&links, "fail-link", nil, "take down the link between `A,B` (repeatable)")
	cmd.Flags().StringArrayVar(&nodes, "fail-node", nil, "take down the `NODE` (repeatable)")
	cmd.Flags().Var(oneOf(&engine, eval.Model, eval.XDP), "engine", engineHelp)
	return cmd
}

func findNodes(g *topo.Graph, names []string) (nodes []int, err error) {
	for _, name := range names {
		n, err := g.Find(name)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}

func findFailure(g *topo.Graph, links, nodes []string) (down eval.Failure, err error) {
	for _, link := range links {
		pair, err := findLink(g, link)
		if err != nil {
			return down, err
		}
		down.Links = append(down.Links, pair)
	}
	down.Nodes, err = findNodes(g, nodes)
	return down, err
}

// findLink tries every comma, since names such as "Washington, DC" have their own.
func findLink(g *topo.Graph, link string) (pair topo.Pair, err error) {
	err = wrongCall{fmt.Errorf("--fail-link takes two names with a comma between, not %q", link)}
	for i, r := range link {
		if r == ',' {
			if pair, err = g.FindPair(strings.TrimSpace(link[:i]), strings.TrimSpace(link[i+1:])); err == nil {
				break
			}
		}
	}
	return pair, err
}

func newTrace(p *plan.Plan, route eval.Route, dst int) *trace {
	tr := &trace{Delivered: route.Delivered()}
	if !tr.Delivered {
		tr.Dropped = route.Reason.String()
	}
	for _, hop := range route.Hops {
		h := traceHop{Node: p.Graph.Nodes[hop.Node].Name, Mode: hop.Mode.String()}
		least := math.MaxInt
		for i, tree := range p.Embedding {
			h.Coordinates = append(h.Coordinates, tree[hop.Node].String())
			if i < p.Trees && p.Connected(hop.Node, dst) {
				least = min(least, tree[hop.Node].Distance(tree[dst].Label()))
				h.Distance = &least
			}
		}
		tr.Path, tr.Hops = append(tr.Path, h.Node), append(tr.Hops, h)
	}
	return tr
}

func (tr *trace) describe(t *table) {
	t.row("HOP", "NODE", "MODE", "DISTANCE", "COORDINATES")
	for i, hop := range tr.Hops {
		distance := "-"
		if hop.Distance != nil {
			distance = fmt.Sprint(*hop.Distance)
		}
		t.row(i, hop.Node, hop.Mode, distance, abridgeAll(hop.Coordinates))
	}
	outcome := "Delivered in " + count(len(tr.Hops)-1, "hop")
	if !tr.Delivered {
		outcome = fmt.Sprintf("Dropped at %s after %s: %s", tr.Path[len(tr.Path)-1], count(len(tr.Hops)-1, "hop"), tr.Dropped)
	}
	if tr.Shortest != nil {
		outcome += fmt.Sprintf("; the shortest path has %d", *tr.Shortest)
	}
	t.line("%s.", outcome)
}

// abridge keeps the ends of a long tuple.
func abridge(tuple string) string {
	const keep = 4
	parts := strings.Split(tuple, ".")
	if len(parts) <= 3*keep {
		return tuple
	}
	return fmt.Sprintf("%s.[%d].%s", strings.Join(parts[:keep], "."), len(parts)-2*keep, strings.Join(parts[len(parts)-keep:], "."))
}
