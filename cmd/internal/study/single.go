package study

import (
	"fmt"
	"math/rand/v2"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
)

const singleText = "Sahhaf, Tavernier, Colle, Pickavet and Demeester, " +
	"Single Failure Resiliency in Greedy Routing (DRCN 2013). " +
	"Ten Barabási-Albert graphs of each size, with 5 links for each new node, which gives the degrees that it reports. " +
	"Every tree link, or every node, fails in turn. " +
	"Gravity-pressure runs on the hyperbolic embedding. The table is for 1,000 nodes."

var sweepSizes = []int{100, 250, 500, 750, 1000}

// A sweep is one experiment on graphs of growing size.
type sweep struct {
	stretch draw.Series
	largest *eval.Result
}

func (r *runner) sweep(name string, options plan.Options, experiment func([]*plan.Plan) results) sweep {
	var largest *eval.Result
	stretch := line(name, sweepSizes, func(nodes int) draw.Point {
		graphs := r.graphs(10, fmt.Sprintf("ba:%d,5", nodes))
		rs := experiment(r.plans(graphs, options))
		largest = rs.sum()
		return rs.stretchAt(nodes)
	})
	return sweep{stretch, largest}
}

func (s sweep) distribution() draw.Series { return cumulative(s.stretch.Name, s.largest) }

func singleFailures(r *runner) Section {
	failNothing := func(plans []*plan.Plan) results { return r.run(plans, "none", 5000) }
	failNodes := func(plans []*plan.Plan) results { return r.run(plans, "nodes", 5) }
	failLinks := func(plans []*plan.Plan) results { return r.failTreeLinks(plans, 5) }
	whole := r.sweep("no failure", plan.Options{Scheme: plan.LFR}, failNothing)
	lfr := r.sweep("LFR", plan.Options{Scheme: plan.LFR}, failLinks)
	nfr := r.sweep("NFR", plan.Options{Scheme: plan.NFR}, failNodes)
	gpNodes := r.sweep("gravity-pressure", plan.Options{Hyperbolic: true}, failNodes)
	gpLinks := r.sweep("gravity-pressure", plan.Options{Hyperbolic: true}, failLinks)

	graphs := r.graphs(10, "ba:1000,5")
	hubs := r.discoverHubs(graphs)
	lfrRoot := r.throughRoot(r.plans(graphs, plan.Options{Scheme: plan.LFR}))
	ilfrRoot := r.throughRoot(r.plans(graphs, plan.Options{Scheme: plan.ILFR}))
	visited := gpNodes.largest.Visited

	section := Section{Title: "Single failures", Text: singleText}
	section.compare("Mean stretch, no failure", "1.15 to 1.40 (the plot's range)", "%.3f", last(whole.stretch))
	section.compare("with a tree link down, LFR", "hardly more", "%.3f", last(lfr.stretch))
	section.compare("with a node down, NFR", "hardly more", "%.3f", last(nfr.stretch))
	section.compare("with a link or a node down, gravity-pressure", "more than LFR and NFR",
		"%.3f and %.3f", last(gpLinks.stretch), last(gpNodes.stretch))
	section.compare("Pairs with stretch 1", "almost 40%", "%s", percent(whole.largest.Stretches.Below(101)))
	section.compare("Affected packets that ILFR sends through the root", "10%",
		"%s; LFR sends %s", percent(ilfrRoot), percent(lfrRoot))
	section.compare("Most hubs on a backup path", "4", "%d", hubs.Quantile(1))
	section.compare("Visit table: quartiles and maximum", "35, 82, 140; 223",
		"%d, %d, %d; %d", visited.Quantile(0.25), visited.Quantile(0.5), visited.Quantile(0.75), visited.Quantile(1))

	section.chart("One tree link down (figure 7)", "nodes", "mean stretch", whole.stretch, lfr.stretch, gpLinks.stretch)
	section.chart("One node down (figure 9)", "nodes", "mean stretch", whole.stretch, nfr.stretch, gpNodes.stretch)
	section.stretchChart("Stretch on 1,000 nodes (figures 8 and 10)",
		whole.distribution(), lfr.distribution(), nfr.distribution())
	section.chart("Hubs, found by probes (figure 13)", "hubs", "% of backup paths", shares("1,000 nodes", hubs, 1, 6))
	return section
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
