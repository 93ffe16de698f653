package study

import (
	"fmt"
	"strings"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

var (
	forestSizes  = []int{100, forestNodes, 1000}
	treeCounts   = []int{1, 2, 4, 8, 15}
	failureRates = []int{0, 10, 20, 30, 40, 50}
)

const (
	forestNodes = 500
	rateAxis    = "% of removable links down"
)

const forestsText = "Houthooft, Sahhaf, Tavernier, De Turck, Colle and Pickavet, " +
	"Fault-tolerant Greedy Forest Routing for Complex Networks. " +
	"Three Barabási-Albert graphs of 500 nodes, with 3 links for each new node. " +
	"The trees are grown by the paper's protocol, in BFRM unless it says otherwise, " +
	"and links fail by the paper's distribution, 20 times over."

// A forestStudy keeps its plans, since to grow their trees takes most of its time.
type forestStudy struct {
	*runner
	networks []*topo.Graph
	grown    map[plan.Options][]*plan.Plan
}

func newForestStudy(r *runner, nodes int) forestStudy {
	return forestStudy{r, r.graphs(3, fmt.Sprintf("ba:%d,3", nodes)), map[plan.Options][]*plan.Plan{}}
}

func forests(r *runner) Section {
	f := newForestStudy(r, forestNodes)
	var taus, byGrowth []draw.Series
	for _, growth := range []plan.Growth{plan.RM, plan.BFRM, plan.BFM} {
		name := strings.ToUpper(string(growth))
		taus = append(taus, f.tauByTrees(name, growth))
		byGrowth = append(byGrowth, r.deliveryByRate(name, f.grow(plan.GFR, growth, 15), 300))
	}
	var stretches []draw.Series
	for _, nodes := range forestSizes {
		stretches = append(stretches, f.stretchByTrees(nodes))
	}
	byTrees := []draw.Series{f.deliveryByTrees(plan.GFR), f.deliveryByTrees(plan.Auto)}
	forest := draw.Series{Name: "gfr, 15 trees", Points: byGrowth[1].Points}
	tree := r.deliveryByRate("one tree", f.grow(plan.GFR, plan.BFRM, 1), 300)
	auto := r.deliveryByRate("auto, 15 trees", f.grow(plan.Auto, plan.BFRM, 15), 300)

	section := Section{Title: "Greedy forest routing", Text: forestsText}
	section.compare("Tau with 15 trees: RM, BFRM, BFM", "rising in that order",
		"%.2f, %.2f, %.2f", last(taus[0]), last(taus[1]), last(taus[2]))
	section.compare("Mean stretch with 1, 4 and 15 trees", "tends to 1",
		"%.3f, %.3f, %.3f", valueAt(stretches[1], 1), valueAt(stretches[1], 4), valueAt(stretches[1], 15))
	at30 := func(s draw.Series) string { return percent(valueAt(s, 30) / 100) }
	section.compare("Delivered with 30% down, one tree", "under 50%", "%s", at30(tree))
	section.compare("with 15 trees", "over 97%", "%s", at30(forest))
	section.compare("with 15 trees: RM, BFRM, BFM", "falling in that order",
		"%s, %s, %s", at30(byGrowth[0]), at30(byGrowth[1]), at30(byGrowth[2]))
	section.compare("with 15 trees and Spinney's recovery", "", "%s", at30(auto))

	section.chart("Redundancy (figure 4)", "trees", "tau", taus...)
	section.chart("Stretch (figure 8)", "trees", "mean stretch", stretches...)
	section.chart("Delivery (figure 5)", rateAxis, "% delivered", forest, tree, auto)
	section.chart("Delivery with 30% down (figure 6)", "trees", "% delivered", byTrees...)
	section.chart("Delivery by growth, 15 trees (figure 7)", rateAxis, "% delivered", byGrowth...)
	return section
}

func (f forestStudy) grow(scheme plan.Scheme, growth plan.Growth, trees int) []*plan.Plan {
	options := plan.Options{Scheme: scheme, Growth: growth, Trees: trees}
	if scheme != plan.Auto {
		options.Features = "none" // as its paper has it
	}
	if f.grown[options] == nil {
		f.grown[options] = f.plans(f.networks, options)
	}
	return f.grown[options]
}

func (f forestStudy) tauByTrees(name string, growth plan.Growth) draw.Series {
	return line(name, treeCounts[1:], func(trees int) draw.Point {
		var taus []float64
		for _, p := range f.grow(plan.GFR, growth, trees) {
			taus = append(taus, embed.Tau(p.Graph, p.Embedding[:trees]))
		}
		return pointOf(float64(trees), taus)
	})
}

func (f forestStudy) stretchByTrees(nodes int) draw.Series {
	sized := f
	if nodes != forestNodes {
		sized = newForestStudy(f.runner, nodes)
	}
	return line(fmt.Sprint(nodes, " nodes"), treeCounts, func(trees int) draw.Point {
		return f.run(sized.grow(plan.GFR, plan.BFRM, trees), "none", 5000).stretchAt(trees)
	})
}

func (f forestStudy) deliveryByTrees(scheme plan.Scheme) draw.Series {
	return line(string(scheme), treeCounts, func(trees int) draw.Point {
		plans := f.grow(scheme, plan.BFRM, trees)
		return f.run(plans, "even:0.3", 300).deliveryAt(trees)
	})
}

func (r *runner) deliveryByRate(name string, plans []*plan.Plan, pairs int) draw.Series {
	return line(name, failureRates, func(rate int) draw.Point {
		return r.run(plans, "even:"+share(rate), pairs).deliveryAt(rate)
	})
}
