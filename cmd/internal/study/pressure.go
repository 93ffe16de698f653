package study

import (
	"fmt"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

const pressureText = "Cvetkovski and Crovella, Hyperbolic Embedding and Routing for Dynamic Graphs (INFOCOM 2009). " +
	"Thirty connected random graphs of 50 nodes and 75 links lose nodes after they are embedded. " +
	"As in the paper, a route is the one that a first packet discovered."

func gravityPressure(r *runner) Section {
	onDisk := plan.Options{Hyperbolic: true}
	plans := r.plans(r.graphs(30, "gnm:50,75"), onDisk)
	var (
		rates         = []int{0, 10, 20, 30}
		first         = map[int]results{}
		reused        = map[int]results{}
		distributions []draw.Series
		all           eval.Result
	)
	for _, rate := range rates {
		e := eval.Experiment{Failures: sample(r.failures("nodes:"+share(rate)), 2), Pairs: 500}
		first[rate] = r.runAs(e, plans...)
		e.Reuse = true
		reused[rate] = r.runAs(e, plans...)
		all.Add(*first[rate].sum())
		distributions = append(distributions, cumulative(fmt.Sprint(rate, "% gone"), reused[rate].sum()))
	}
	waxman := r.run(r.plans(r.graphs(30, "waxman:50,75"), onDisk), "none", 500)
	reusedStretch := line("a reused route", rates, func(rate int) draw.Point { return reused[rate].stretchAt(rate) })
	firstStretch := line("the first packet", rates, func(rate int) draw.Point { return first[rate].stretchAt(rate) })
	pressed := line("pressure", rates, func(rate int) draw.Point { return first[rate].point(rate, percentRecovered) })

	section := Section{Title: "Gravity-pressure on the hyperbolic embedding", Text: pressureText}
	section.compare("Paths under stretch 1.1 and 1.5, no failure", "72% and 94%", "%s", shortPaths(reused[0]))
	section.compare("the same on Waxman graphs of that size", "", "%s", shortPaths(waxman))
	section.compare("with 30% of the nodes gone", "much the same", "%s", shortPaths(reused[30]))
	section.compare("Mean stretch with 30% gone", "at most about 1.2",
		"%.2f; the first packet, %.2f", last(reusedStretch), last(firstStretch))
	section.compare("Delivered where a path is left, up to 30% gone", "100%", "%s", percent(all.Delivery()))

	const gone = "% of nodes gone"
	section.stretchChart("Stretch (figure 6)", distributions...)
	section.chart("Mean stretch (figure 9)", gone, "mean stretch", reusedStretch, firstStretch)
	section.chart("Routes that need pressure (figure 8)", gone, "% of delivered packets", pressed)
	return section
}

// shortPaths gives the shares under a stretch of 1.1 and of 1.5.
func shortPaths(rs results) string {
	stretches := rs.sum().Stretches
	return percent(stretches.Below(110)) + " and " + percent(stretches.Below(150))
}

func percentRecovered(r *eval.Result) float64 {
	return 100 * float64(r.Recovered) / float64(r.Delivered)
}
