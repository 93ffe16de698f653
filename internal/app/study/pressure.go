package study

import (
	"fmt"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

func gravityPressure(r *runner) Section {
	plans := r.plans(r.graphs(30, "gnm:50,75"), plan.Options{Hyperbolic: true})
	rates := []int{0, 10, 20, 30}
	first := map[int]results{}
	reused := map[int]results{}
	var (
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
	under := func(rs results) string {
		h := rs.sum().Stretches
		return percent(h.Below(110)) + " and " + percent(h.Below(150))
	}
	stretch := func(name string, rs map[int]results) draw.Series {
		return line(name, rates, func(rate int) draw.Point { return rs[rate].stretchAt(rate) })
	}
	stretches := []draw.Series{stretch("a reused route", reused), stretch("the first packet", first)}
	const gone = "% of nodes gone"
	return Section{
		Title: "Gravity-pressure on the hyperbolic embedding",
		Text: "Cvetkovski and Crovella, Hyperbolic Embedding and Routing for Dynamic Graphs (INFOCOM 2009). " +
			"Thirty connected random graphs of 50 nodes and 75 links lose nodes after they are embedded. " +
			"As in the paper, a route is the one that a first packet discovered.",
		Table: [][]string{
			comparison,
			{"Paths under stretch 1.1 and 1.5, no failure", "72% and 94%", under(reused[0])},
			{"the same on Waxman graphs of that size", "", under(r.run(r.plans(r.graphs(30, "waxman:50,75"), plan.Options{Hyperbolic: true}), "none", 500))},
			{"with 30% of the nodes gone", "much the same", under(reused[30])},
			{"Mean stretch with 30% gone", "at most about 1.2", fmt.Sprintf("%.2f; the first packet, %.2f", last(stretches[0]), last(stretches[1]))},
			{"Delivered where a path is left, up to 30% gone", "100%", percent(all.Delivery())},
		},
		Charts: []draw.Chart{
			stretchDistribution("Stretch (figure 6)", distributions...),
			{Title: "Mean stretch (figure 9)", X: gone, Y: "mean stretch", Series: stretches},
			{Title: "Routes that need pressure (figure 8)", X: gone, Y: "% of delivered packets", Series: []draw.Series{
				line("pressure", rates, func(rate int) draw.Point {
					return first[rate].point(rate, func(r *eval.Result) float64 { return 100 * float64(r.Recovered) / float64(r.Delivered) })
				}),
			}},
		},
	}
}
