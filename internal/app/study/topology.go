package study

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A subject is the user's network, with the options for those schemes that have a forest.
type subject struct {
	name    string
	graph   *topo.Graph
	options plan.Options
}

// Topology compares every scheme on one network.
func Topology(ctx context.Context, name string, g *topo.Graph, options plan.Options, progress func(done, total int)) (*Page, error) {
	page := &Page{
		Title: "Spinney on " + name,
		Text: "Every figure comes from Spinney's model, which the XDP programs match hop for hop. Delivery counts only the packets " +
			"that still had a path. Stretch is the hops that a packet took, divided by those of the shortest path that the failure left.",
	}
	s := subject{name, g, options}
	r := &runner{ctx: ctx, seed: options.Seed}
	return r.write(page, progress, s.network, s.schemes, s.trees, s.geocast)
}

// sample keeps some of the scenarios.
func sample(failures eval.Failures, most int) eval.Failures {
	return func(g *topo.Graph, r *rand.Rand) []eval.Failure {
		all := failures(g, r)
		r.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		return all[:min(most, len(all))]
	}
}

// plans returns the one plan, or none if the study is over.
func (s subject) plans(r *runner, scheme plan.Scheme, trees int) []*plan.Plan {
	options := s.options
	options.Scheme = scheme
	options.Trees = trees
	return r.plans([]*topo.Graph{s.graph}, options)
}

func (s subject) network(r *runner) Section {
	bridges, cutNodes := s.graph.WeakPoints()
	_, components := s.graph.Components()
	section := Section{Title: "The network", Text: fmt.Sprintf("Nodes: %d. Links: %d. Components: %d. Bridges: %d. Cut nodes: %d. "+
		"No scheme gets round a bridge or a cut node.", len(s.graph.Nodes), len(s.graph.Pairs()), components, len(bridges), len(cutNodes))}
	if len(s.graph.Nodes) > draw.MaxNodes {
		return section
	}
	for _, p := range s.plans(r, plan.Tree, 1) {
		picture, err := draw.Picture{Graph: s.graph, Title: s.name, Tree: p.Embedding[0]}.SVG()
		r.failed(err)
		section.Picture = picture
	}
	return section
}

func (s subject) schemes(r *runner) Section {
	section := Section{
		Title: "The schemes under one failure",
		Text:  "Each cell is the share delivered, and the mean stretch. Up to 300 links or nodes fail in turn, with up to 100 pairs for each.",
		Table: [][]string{{"Scheme", "No failure", "A link down", "A node down", "Header bytes"}},
	}
	var distributions []draw.Series
	for _, scheme := range []plan.Scheme{plan.Auto, plan.Tree, plan.GFR, plan.LFR, plan.ILFR, plan.NFR, plan.GP, plan.RRL} {
		options := plan.Options{Scheme: scheme, Root: s.options.Root}
		if scheme == plan.Auto || scheme == plan.GFR || scheme == plan.GP {
			options.Trees, options.Growth, options.Seed = s.options.Trees, s.options.Growth, r.seed
		}
		p, err := plan.New(s.graph, options)
		if err != nil {
			section.Text += fmt.Sprintf(" The scheme %s is left out: %v.", scheme, err)
			continue
		}
		row := []string{string(scheme)}
		for i, failures := range []string{"none", "links", "nodes"} {
			result := r.runAs(eval.Experiment{Failures: sample(r.failures(failures), 300), Pairs: []int{5000, 100, 100}[i]}, p).sum()
			row = append(row, fmt.Sprintf("%s, %.3f", percent(result.Delivery()), result.MeanStretch()))
			if failures == "links" {
				distributions = append(distributions, cumulative(string(scheme), result))
			}
		}
		normal, most := p.HeaderSize()
		section.Table = append(section.Table, append(row, fmt.Sprintf("%d, at most %d", normal, most)))
	}
	section.Charts = []draw.Chart{stretchDistribution("Stretch with a link down", distributions...)}
	return section
}

func (s subject) trees(r *runner) Section {
	var rates []draw.Series
	for _, scheme := range []plan.Scheme{plan.Auto, plan.GFR, plan.GP} {
		plans := s.plans(r, scheme, s.options.Trees)
		rates = append(rates, line(string(scheme), failureRates, func(rate int) draw.Point {
			return r.run(plans, "even:"+share(rate), 200).deliveryAt(rate)
		}))
	}
	stretch := line("no failure", treeCounts, func(k int) draw.Point { return r.run(s.plans(r, plan.GFR, k), "none", 5000).stretchAt(k) })
	return Section{
		Title: "More trees, and more failures",
		Text:  "Links fail by the GFR paper's distribution, 20 times over, and never split the network.",
		Charts: []draw.Chart{
			{Title: "Stretch", X: "trees", Y: "mean stretch", Series: []draw.Series{stretch}},
			{Title: "Delivery", X: rateAxis, Y: "% delivered", Series: rates},
		},
	}
}
