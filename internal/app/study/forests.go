package study

import (
	"fmt"
	"strings"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/plan"
)

var (
	treeCounts   = []int{1, 2, 4, 8, 15}
	failureRates = []int{0, 10, 20, 30, 40, 50}
)

const rateAxis = "% of removable links down"

func forests(r *runner) Section {
	graphs := r.graphs(3, "ba:500,3")
	made := map[plan.Options][]*plan.Plan{}
	plans := func(scheme plan.Scheme, growth plan.Growth, trees int) []*plan.Plan {
		options := plan.Options{Scheme: scheme, Growth: growth, Trees: trees}
		if made[options] == nil {
			made[options] = r.plans(graphs, options)
		}
		return made[options]
	}
	byRate := func(name string, plans []*plan.Plan) draw.Series {
		return line(name, failureRates, func(rate int) draw.Point { return r.run(plans, "even:"+share(rate), 300).deliveryAt(rate) })
	}
	var taus, modes, stretches, byTrees []draw.Series
	for _, growth := range []plan.Growth{plan.RM, plan.BFRM, plan.BFM} {
		name := strings.ToUpper(string(growth))
		taus = append(taus, line(name, treeCounts[1:], func(k int) draw.Point { return tauAt(k, plans(plan.GFR, growth, k)) }))
		modes = append(modes, byRate(name, plans(plan.GFR, growth, 15)))
	}
	for _, nodes := range []int{100, 500, 1000} {
		stretches = append(stretches, line(fmt.Sprint(nodes, " nodes"), treeCounts, func(k int) draw.Point {
			return r.run(r.plans(r.graphs(3, fmt.Sprintf("ba:%d,3", nodes)), plan.Options{Scheme: plan.GFR, Growth: plan.BFRM, Trees: k}), "none", 5000).stretchAt(k)
		}))
	}
	for _, scheme := range []plan.Scheme{plan.GFR, plan.Auto} {
		byTrees = append(byTrees, line(string(scheme), treeCounts, func(k int) draw.Point {
			return r.run(plans(scheme, plan.BFRM, k), "even:0.3", 300).deliveryAt(k)
		}))
	}
	rates := []draw.Series{{Name: "gfr, 15 trees", Points: modes[1].Points}, byRate("one tree", plans(plan.GFR, plan.BFRM, 1)), byRate("auto, 15 trees", plans(plan.Auto, plan.BFRM, 15))}
	at30 := func(s draw.Series) string { return percent(s.Points[3].Y / 100) }
	return Section{
		Title: "Greedy forest routing",
		Text: "Houthooft, Sahhaf, Tavernier, De Turck, Colle and Pickavet, Fault-tolerant Greedy Forest Routing for Complex Networks. " +
			"Three Barabási-Albert graphs of 500 nodes, with 3 links for each new node. The trees are grown by the paper's protocol, " +
			"in BFRM unless it says otherwise, and links fail by the paper's distribution, 20 times over.",
		Table: [][]string{
			comparison,
			{"Tau with 15 trees: RM, BFRM, BFM", "rising in that order", fmt.Sprintf("%.2f, %.2f, %.2f", last(taus[0]), last(taus[1]), last(taus[2]))},
			{"Mean stretch with 1, 4 and 15 trees", "tends to 1", fmt.Sprintf("%.3f, %.3f, %.3f", stretches[1].Points[0].Y, stretches[1].Points[2].Y, last(stretches[1]))},
			{"Delivered with 30% down, one tree", "under 50%", at30(rates[1])},
			{"with 15 trees", "over 97%", at30(rates[0])},
			{"with 15 trees: RM, BFRM, BFM", "falling in that order", at30(modes[0]) + ", " + at30(modes[1]) + ", " + at30(modes[2])},
			{"with 15 trees and Spinney's recovery", "", at30(rates[2])},
		},
		Charts: []draw.Chart{
			{Title: "Redundancy (figure 4)", X: "trees", Y: "tau", Series: taus},
			{Title: "Stretch (figure 8)", X: "trees", Y: "mean stretch", Series: stretches},
			{Title: "Delivery (figure 5)", X: rateAxis, Y: "% delivered", Series: rates},
			{Title: "Delivery with 30% down (figure 6)", X: "trees", Y: "% delivered", Series: byTrees},
			{Title: "Delivery by growth, 15 trees (figure 7)", X: rateAxis, Y: "% delivered", Series: modes},
		},
	}
}

func tauAt(trees int, plans []*plan.Plan) draw.Point {
	var taus []float64
	for _, p := range plans {
		taus = append(taus, embed.Tau(p.Graph, p.Embedding[:trees]))
	}
	return pointOf(float64(trees), taus)
}
