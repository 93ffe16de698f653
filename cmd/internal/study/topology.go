package study

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

var everyScheme = []plan.Scheme{plan.Auto, plan.Tree, plan.GFR, plan.LFR, plan.ILFR, plan.NFR, plan.GP, plan.RRL}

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
		Text: "Every figure comes from Spinney's model, which the XDP programs match hop for hop. " +
			"Delivery counts only the packets that still had a path. " + stretchText,
	}
	s := subject{name, g, options}
	r := &runner{ctx: ctx, seed: options.Seed}
	return r.write(page, progress, s.network, s.schemes, s.load, s.trees, s.geocast)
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
	counts := fmt.Sprintf("Nodes: %d. Links: %d. Components: %d. Bridges: %d. Cut nodes: %d.",
		len(s.graph.Nodes), len(s.graph.Pairs()), components, len(bridges), len(cutNodes))
	section := Section{Title: "The network", Text: counts + " No scheme gets round a bridge or a cut node."}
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
		Text: "Each cell is the share delivered, and the mean stretch. " +
			"Up to 300 links or nodes fail in turn, with up to 100 pairs for each.",
	}
	section.row("Scheme", "No failure", "A link down", "A node down", "Header bytes")
	var distributions []draw.Series
	for _, scheme := range everyScheme {
		p, err := plan.New(s.graph, s.optionsFor(scheme))
		if err != nil {
			section.Text += fmt.Sprintf(" The scheme %s is left out: %v.", scheme, err)
			continue
		}
		try := func(failures string, pairs int) *eval.Result {
			e := eval.Experiment{Failures: sample(r.failures(failures), 300), Pairs: pairs}
			return r.runAs(e, p).sum()
		}
		whole := try("none", 5000)
		linkDown := try("links", 100)
		nodeDown := try("nodes", 100)
		normal, most := p.HeaderSize()
		header := fmt.Sprintf("%d, at most %d", normal, most)
		section.row(string(scheme), summary(whole), summary(linkDown), summary(nodeDown), header)
		distributions = append(distributions, cumulative(string(scheme), linkDown))
	}
	section.stretchChart("Stretch with a link down", distributions...)
	return section
}

func (s subject) optionsFor(scheme plan.Scheme) plan.Options {
	options := plan.Options{Scheme: scheme, Root: s.options.Root, Features: s.options.Features}
	if scheme == plan.Auto || scheme == plan.GFR || scheme == plan.GP {
		options.Trees = s.options.Trees
		options.Growth = s.options.Growth
		options.Seed = s.options.Seed
	}
	return options
}

func summary(r *eval.Result) string {
	return fmt.Sprintf("%s, %.3f", percent(r.Delivery()), r.MeanStretch())
}

func (s subject) trees(r *runner) Section {
	var deliveries []draw.Series
	for _, scheme := range []plan.Scheme{plan.Auto, plan.GFR, plan.GP} {
		plans := s.plans(r, scheme, s.options.Trees)
		deliveries = append(deliveries, r.deliveryByRate(string(scheme), plans, 200))
	}
	stretch := line("no failure", treeCounts, func(trees int) draw.Point {
		return r.run(s.plans(r, plan.GFR, trees), "none", 5000).stretchAt(trees)
	})
	section := Section{
		Title: "More trees, and more failures",
		Text:  "Links fail by the GFR paper's distribution, 20 times over, and never split the network.",
	}
	section.chart("Stretch", "trees", "mean stretch", stretch)
	section.chart("Delivery", rateAxis, "% delivered", deliveries...)
	return section
}
