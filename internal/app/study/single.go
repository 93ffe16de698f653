package study

import (
	"fmt"
	"math/rand/v2"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
)

func singleFailures(r *runner) Section {
	sizes := []int{100, 250, 500, 750, 1000}
	var largest []*results // by series
	stretch := func(name string, options plan.Options, fail func([]*plan.Plan) results) draw.Series {
		rs := new(results)
		largest = append(largest, rs)
		return line(name, sizes, func(nodes int) draw.Point {
			*rs = fail(r.plans(r.graphs(10, fmt.Sprintf("ba:%d,5", nodes)), options))
			return rs.stretchAt(nodes)
		})
	}
	none := func(plans []*plan.Plan) results { return r.run(plans, "none", 5000) }
	nodes := func(plans []*plan.Plan) results { return r.run(plans, "nodes", 5) }
	links := func(plans []*plan.Plan) results { return r.failTreeLinks(plans, 5) }
	disk := plan.Options{Hyperbolic: true}
	before := stretch("no failure", plan.Options{Scheme: plan.LFR}, none)
	lfr := stretch("LFR", plan.Options{Scheme: plan.LFR}, links)
	nfr := stretch("NFR", plan.Options{Scheme: plan.NFR}, nodes)
	gpNodes := stretch("gravity-pressure", disk, nodes)
	gpLinks := stretch("gravity-pressure", disk, links)

	graphs := r.graphs(10, "ba:1000,5")
	hubs := r.discoverHubs(graphs)
	visited := largest[3].sum().Visited
	lfrRoot := r.throughRoot(r.plans(graphs, plan.Options{Scheme: plan.LFR}))
	ilfrRoot := r.throughRoot(r.plans(graphs, plan.Options{Scheme: plan.ILFR}))
	return Section{
		Title: "Single failures",
		Text: "Sahhaf, Tavernier, Colle, Pickavet and Demeester, Single Failure Resiliency in Greedy Routing (DRCN 2013). " +
			"Ten Barabási-Albert graphs of each size, with 5 links for each new node, which gives the degrees that it reports. Every tree link, or every node, fails in turn. " +
			"Gravity-pressure runs on the hyperbolic embedding. The table is for 1,000 nodes.",
		Table: [][]string{
			comparison,
			{"Mean stretch, no failure", "1.15 to 1.40 (the plot's range)", fmt.Sprintf("%.3f", last(before))},
			{"with a tree link down, LFR", "hardly more", fmt.Sprintf("%.3f", last(lfr))},
			{"with a node down, NFR", "hardly more", fmt.Sprintf("%.3f", last(nfr))},
			{"with a link or a node down, gravity-pressure", "more than LFR and NFR", fmt.Sprintf("%.3f and %.3f", last(gpLinks), last(gpNodes))},
			{"Pairs with stretch 1", "almost 40%", percent(largest[0].sum().Stretches.Below(101))},
			{"Affected packets that ILFR sends through the root", "10%", percent(ilfrRoot) + "; LFR sends " + percent(lfrRoot)},
			{"Most hubs on a backup path", "4", fmt.Sprint(hubs.Quantile(1))},
			{"Visit table: quartiles and maximum", "35, 82, 140; 223", fmt.Sprintf("%d, %d, %d; %d", visited.Quantile(0.25), visited.Quantile(0.5), visited.Quantile(0.75), visited.Quantile(1))},
		},
		Charts: []draw.Chart{
			{Title: "One tree link down (figure 7)", X: "nodes", Y: "mean stretch", Series: []draw.Series{before, lfr, gpLinks}},
			{Title: "One node down (figure 9)", X: "nodes", Y: "mean stretch", Series: []draw.Series{before, nfr, gpNodes}},
			stretchDistribution("Stretch on 1,000 nodes (figures 8 and 10)",
				cumulative("no failure", largest[0].sum()), cumulative("LFR", largest[1].sum()), cumulative("NFR", largest[2].sum())),
			{Title: "Hubs, found by probes (figure 13)", X: "hubs", Y: "% of backup paths", Series: []draw.Series{
				line("1,000 nodes", []int{1, 2, 3, 4, 5, 6}, func(n int) draw.Point {
					return draw.Point{X: float64(n), Y: 100 * float64(hubs[n]) / float64(hubs.Count())}
				}),
			}},
		},
	}
}

func (r *runner) failTreeLinks(plans []*plan.Plan, pairs int) (rs results) {
	for _, p := range plans {
		treeLinks := func(*topo.Graph, *rand.Rand) (all []eval.Failure) {
			for n, c := range p.Embedding[0] {
				if c.Parent != nil {
					all = append(all, eval.Failure{Links: []topo.Pair{{n, c.Parent.Node}}})
				}
			}
			return all
		}
		rs = append(rs, r.runAs(eval.Experiment{Failures: treeLinks, Pairs: pairs}, p)...)
	}
	return rs
}

// throughRoot fails each tree link on the paths of sampled pairs, and returns the
// share of those packets that pass the root in recovery.
func (r *runner) throughRoot(plans []*plan.Plan) float64 {
	router, err := eval.NewRouter(eval.Method{})
	if r.failed(err) {
		return 0
	}
	random := rand.New(rand.NewPCG(r.seed, 0))
	var affected, through float64
	for _, p := range plans {
		tree := p.Embedding[0]
		for range 2000 {
			src := random.IntN(len(p.Graph.Nodes))
			dst := random.IntN(len(p.Graph.Nodes))
			path := r.route(router, p, eval.Failure{}, src, dst).Hops
			for i := 1; i < len(path); i++ {
				link := topo.Pair{path[i-1].Node, path[i].Node}
				if !tree[link[0]].Joins(&tree[link[1]]) {
					continue
				}
				affected++
				detour := r.route(router, p, eval.Failure{Links: []topo.Pair{link}}, src, dst)
				if detour.RecoversThrough(p.Root(src)) {
					through++
				}
			}
		}
	}
	return through / affected
}

func (r *runner) discoverHubs(graphs []*topo.Graph) (hubs eval.Histogram) {
	for _, p := range r.plans(graphs, plan.Options{Scheme: plan.NFR}) {
		planner := protect.NewPlanner(p.Graph, p.Embedding)
		for node := range p.Graph.Nodes {
			bypasses, _ := planner.Discover(node, r.seed)
			for _, bypass := range bypasses {
				hubs.Add(len(bypass.Hubs), 1)
			}
		}
	}
	return hubs
}
