package study

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

func geocastPaper(r *runner) Section {
	graphs := append(r.graphs(30, "waxman:26,34"), r.graphs(1, "abilene")...)
	return r.geocast(graphs, true,
		"Meijerink, Baratchi and Heijenk, Design and analysis of a distributed routing algorithm towards Internet-wide geocast "+
			"(Computer Communications 146, 2019). The paper uses the Topology Zoo, on which DV4 takes 1.24 times the links of the "+
			"shortest-path tree, and the path-based rule about as many. These are sparse Waxman graphs of 26 nodes, and Abilene; "+
			"`spinney geocast eval` takes any others.")
}

func (s subject) geocast(r *runner) Section {
	if len(s.graph.Nodes) > geocast.MaxRouters {
		return Section{Title: "Geocast", Text: fmt.Sprintf("It is left out: %v.", geocast.ErrTooLarge)}
	}
	return r.geocast([]*topo.Graph{s.graph}, false, "XDP runs the path-based rule.")
}

func (r *runner) geocast(graphs []*topo.Graph, random bool, text string) Section {
	const bins = 10
	var (
		totals = map[geocast.Rule]*eval.GeocastResult{}
		shares = map[string]*[bins][]float64{} // of a network's links, by series and by the share of its routers addressed
	)
	for _, g := range graphs {
		take := func(rule geocast.Rule, packet eval.GeocastResult) {
			if totals[rule] == nil {
				totals[rule] = &eval.GeocastResult{}
			}
			totals[rule].Add(packet)
			for name, links := range map[string]int{string(rule): packet.Links, "shortest-path tree": packet.SPTLinks, "Steiner heuristic": packet.SteinerLinks} {
				if shares[name] == nil {
					shares[name] = new([bins][]float64)
				}
				bin := bins * packet.Wanted / len(g.Nodes)
				shares[name][bin] = append(shares[name][bin], float64(links)/float64(max(1, len(g.Links))))
			}
		}
		e := eval.GeocastExperiment{Rules: geocast.Rules, Packets: 100, Random: random, Seed: r.seed}
		err := e.Run(r.ctx, g, take)
		if errors.Is(err, eval.ErrNoLocations) {
			random = true
			e.Random = true
			err = e.Run(r.ctx, g, take)
		}
		if r.failed(err) {
			break
		}
	}
	if r.err != nil {
		return Section{}
	}
	section := Section{Title: "Geocast", Text: text + " The destinations are those that cover an area.", Table: [][]string{{"Rule", "Reached", "Duplicates for each", "Links, over the shortest-path tree's"}}}
	if random {
		section.Text = text + " The destinations are random sets of routers."
	}
	chart := draw.Chart{Title: "Links used (figures 5 and 12)", X: "% of routers addressed", Y: "copies for each link of the network"}
	for _, rule := range geocast.Rules {
		t := totals[rule]
		per := func(a, b int) float64 { return float64(a) / float64(max(1, b)) }
		section.Table = append(section.Table, []string{string(rule), percent(1 - per(t.Wanted-t.Reached, t.Wanted)), fmt.Sprintf("%.3f", per(t.Duplicates, t.Wanted)), fmt.Sprintf("%.3f", per(t.Links, t.SPTLinks))})
	}
	for _, name := range []string{"flood", "dv1", "dv2", "dv3", "dv4", "shortest-path tree", "path", "Steiner heuristic"} {
		filled := slices.DeleteFunc([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, func(bin int) bool { return shares[name][bin] == nil })
		chart.Series = append(chart.Series, line(name, filled, func(bin int) draw.Point {
			return draw.Point{X: float64(10*bin + 5), Y: pointOf(0, shares[name][bin]).Y}
		}))
	}
	section.Charts = []draw.Chart{chart}
	return section
}
