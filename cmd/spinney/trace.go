package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

type trace struct {
	Delivered bool       `json:"delivered"`
	Dropped   string     `json:"dropped,omitempty"` // the reason
	Path      []string   `json:"path"`
	Trees     []string   `json:"trees"` // a name for each of a hop's coordinates
	Hops      []traceHop `json:"hops"`
	Shortest  *int       `json:"shortest_hops,omitempty"`
	Cost      *float64   `json:"cost,omitempty"` // if links have costs
	Cheapest  *float64   `json:"cheapest_cost,omitempty"`
}

type traceHop struct {
	Node        string   `json:"node"`
	Mode        string   `json:"mode"`
	Distance    *float64 `json:"distance"`    // to the destination, in the forest or the disk
	Coordinates []string `json:"coordinates"` // in every tree
}

func traceCommand(e *env) *cobra.Command {
	var j journey
	s := &source{env: e}
	return j.addFlags(s.addFlags(verb("trace TOPOLOGY SRC DST", "Show each hop of one packet, with its coordinates, distance and mode",
		func(_ context.Context, args []string) error {
			p, err := s.plan(args[0])
			if err != nil {
				return err
			}
			ends, errEnds := findNodes(p.Graph, args[1:])
			down, err := j.failure(p.Graph)
			if err := cmp.Or(errEnds, err); err != nil {
				return err
			}
			route, least, err := j.route(p, ends, down)
			if err != nil {
				return err
			}
			tr := newTrace(p, route, ends[1])
			if least.hops >= 0 {
				tr.Shortest = &least.hops
			}
			if least.hops >= 0 && tr.Cost != nil {
				tr.Cheapest = &least.cost
			}
			return report(e, tr, tr.describe)
		})))
}

func newTrace(p *plan.Plan, route eval.Route, dst int) *trace {
	tr := &trace{Delivered: route.Delivered(), Trees: treeNames(p)}
	if !tr.Delivered {
		tr.Dropped = route.Reason.String()
	}
	if p.Graph.HasCosts() {
		tr.Cost = new(route.Cost(p.Graph))
	}
	for _, hop := range route.Hops {
		h := traceHop{Node: p.Graph.Nodes[hop.Node].Name, Mode: hop.ModeName()}
		least := math.Inf(1)
		self := p.Table(hop.Node).Self
		for i, tree := range p.Embedding {
			h.Coordinates = append(h.Coordinates, tree[hop.Node].String())
			if i < p.Trees && dst >= 0 && p.Connected(hop.Node, dst) {
				least = min(least, float64(self.Distance(i, tree[dst].Label())))
				h.Distance = &least
			}
		}
		if p.Disk != nil && h.Distance != nil {
			least = p.Disk.Distance(hop.Node, dst)
		}
		tr.Path = append(tr.Path, h.Node)
		tr.Hops = append(tr.Hops, h)
	}
	return tr
}

func treeNames(p *plan.Plan) (names []string) {
	for i := range p.Embedding {
		if i > 0 && p.Has(bpf.ModeLayer) {
			names = append(names, fmt.Sprint("layer ", i))
		} else {
			names = append(names, fmt.Sprint("tree ", i))
		}
	}
	if len(names) > p.Trees && !p.Has(bpf.ModeLayer) {
		copy(names[len(names)-2:], []string{"primary", "secondary"})
	}
	return names
}

func (tr *trace) describe(t *table) {
	headings := []string{"HOP", "NODE", "MODE", "DISTANCE"}
	for _, tree := range tr.Trees {
		headings = append(headings, strings.ToUpper(tree))
	}
	t.texts(headings)
	for i, hop := range tr.Hops {
		distance := "-"
		if hop.Distance != nil {
			distance = fmt.Sprintf("%.5g", *hop.Distance)
		}
		t.texts(append([]string{strconv.Itoa(i), hop.Node, hop.Mode, distance}, abridgeAll(hop.Coordinates)...))
	}
	outcome := "Delivered in " + count(len(tr.Hops)-1, "hop")
	if !tr.Delivered {
		outcome = fmt.Sprintf("Dropped at %s after %s: %s", tr.Path[len(tr.Path)-1], count(len(tr.Hops)-1, "hop"), tr.Dropped)
	}
	if tr.Cost != nil && tr.Delivered {
		outcome += fmt.Sprintf(", at a cost of %.6g", *tr.Cost)
	}
	switch {
	case tr.Cheapest != nil:
		outcome += fmt.Sprintf("; the cheapest path costs %.6g", *tr.Cheapest)
	case tr.Shortest != nil:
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
	return fmt.Sprintf("%s.[%d].%s", strings.Join(parts[:keep], "."), len(parts)-2*keep,
		strings.Join(parts[len(parts)-keep:], "."))
}
