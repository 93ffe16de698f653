package study

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/stat"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

const geocastText = "Meijerink, Baratchi and Heijenk, " +
	"Design and analysis of a distributed routing algorithm towards Internet-wide geocast " +
	"(Computer Communications 146, 2019). The paper uses the Topology Zoo, on which DV4 takes 1.24 times " +
	"the links of the shortest-path tree, and the path-based rule about as many. " +
	"These are sparse Waxman graphs of 26 nodes, and Abilene; `spinney geocast eval` takes any others."

// The two yardsticks, which are charted with the rules.
const (
	shortestPathTree = "shortest-path tree"
	steinerTree      = "Steiner heuristic"
)

func geocastPaper(r *runner) Section {
	graphs := append(r.graphs(30, "waxman:26,34"), r.graphs(1, "abilene")...)
	return r.geocast(graphs, true, geocastText)
}

func (s subject) geocast(r *runner) Section {
	if len(s.graph.Nodes) > geocast.MaxRouters {
		return Section{Title: "Geocast", Text: fmt.Sprintf("It is left out: %v.", geocast.ErrTooLarge)}
	}
	return r.geocast([]*topo.Graph{s.graph}, false, "XDP runs the path-based rule.")
}

func (r *runner) geocast(graphs []*topo.Graph, random bool, text string) Section {
	tally := geocastTally{map[geocast.Rule]eval.GeocastResult{}, map[tenth][]float64{}}
	e := eval.GeocastExperiment{Rules: geocast.Rules, Packets: 100, Random: random, Seed: r.seed}
	for _, g := range graphs {
		add := func(rule geocast.Rule, packet eval.GeocastResult) { tally.add(g, rule, packet) }
		err := e.Run(r.ctx, g, add)
		if errors.Is(err, eval.ErrNoLocations) {
			e.Random = true
			err = e.Run(r.ctx, g, add)
		}
		if r.failed(err) {
			break
		}
	}
	section := Section{Title: "Geocast", Text: text + " The destinations are those that cover an area."}
	if e.Random {
		section.Text = text + " The destinations are random sets of routers."
	}
	section.row("Rule", "Reached", "Duplicates for each", "Links, over the shortest-path tree's")
	for _, rule := range geocast.Rules {
		total := tally.totals[rule]
		reached := percent(1 - ratio(total.Wanted-total.Reached, total.Wanted))
		duplicates := fmt.Sprintf("%.3f", ratio(total.Duplicates, total.Wanted))
		links := fmt.Sprintf("%.3f", ratio(total.Links, total.SPTLinks))
		section.row(string(rule), reached, duplicates, links)
	}
	var series []draw.Series
	for _, name := range []string{"flood", "dv1", "dv2", "dv3", "dv4", shortestPathTree, "path", steinerTree} {
		series = append(series, tally.series(name))
	}
	section.chart("Links used (figures 5 and 12)",
		"% of routers addressed", "copies for each link of the network", series...)
	return section
}

// A geocastTally adds up packets.
type geocastTally struct {
	totals map[geocast.Rule]eval.GeocastResult
	copies map[tenth][]float64 // for each link of the network
}

// A tenth is one point of a series: the packets that addressed about that share of the routers.
type tenth struct {
	series string
	number int
}

func (t geocastTally) add(g *topo.Graph, rule geocast.Rule, packet eval.GeocastResult) {
	total := t.totals[rule]
	total.Add(packet)
	t.totals[rule] = total
	note := func(series string, links int) {
		at := tenth{series, 10 * packet.Wanted / len(g.Nodes)}
		t.copies[at] = append(t.copies[at], ratio(links, len(g.Links)))
	}
	note(string(rule), packet.Links)
	note(shortestPathTree, packet.SPTLinks)
	note(steinerTree, packet.SteinerLinks)
}

func (t geocastTally) series(name string) draw.Series {
	series := draw.Series{Name: name}
	for number := range 10 {
		if copies := t.copies[tenth{name, number}]; copies != nil {
			series.Points = append(series.Points, draw.Point{X: float64(10*number + 5), Y: stat.Mean(copies, nil)})
		}
	}
	return series
}

func ratio(a, b int) float64 { return float64(a) / float64(max(1, b)) }
