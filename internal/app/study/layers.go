package study

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

func routingLayers(r *runner) Section {
	most := 0
	var counts []draw.Series
	for _, links := range []int{2, 3} {
		counts = append(counts, line(fmt.Sprint(links, " links a node"), []int{16, 32, 128, 512, 1024}, func(nodes int) draw.Point {
			var layers []float64
			graphs := r.graphs(min(100, 10240/nodes), fmt.Sprintf("waxman:%d,%d", nodes, links*nodes))
			for _, p := range r.plans(graphs, plan.Options{Scheme: plan.RRL}) {
				layers = append(layers, float64(len(p.Embedding)-1))
				most = max(most, len(p.Embedding)-1)
			}
			return pointOf(float64(nodes), layers)
		}))
	}
	graphs := r.graphs(30, "waxman:32,64")
	fewest := r.plans(graphs, plan.Options{Scheme: plan.RRL})
	ten := r.plans(graphs, plan.Options{Scheme: plan.RRL, Layers: 10})
	local, best := r.backupPaths(fewest, eval.Method{ShortestPaths: true})
	global, _ := r.backupPaths(fewest, eval.Method{ShortestPaths: true, Global: true})
	more, _ := r.backupPaths(ten, eval.Method{ShortestPaths: true})
	trees, bestForTrees := r.backupPaths(fewest, eval.Method{})
	lengths := func(name string, h eval.Histogram) draw.Series {
		return line(name, []int{2, 3, 4, 5, 6, 7, 8, 9, 10}, func(hops int) draw.Point {
			return draw.Point{X: float64(hops), Y: 100 * float64(h[hops]) / float64(h.Count())}
		})
	}
	return Section{
		Title: "Resilient Routing Layers",
		Text: "Resilient Routing Layers (DSN 2005), on Waxman graphs. For each path with a node in the middle, the backup path is " +
			"that of median length over the failures of those nodes. The paper routes on shortest paths inside a layer; " +
			"Spinney's programs route greedily on a tree of it.",
		Table: [][]string{
			comparison,
			{"Most layers, up to 1,024 nodes", "5", fmt.Sprint(most)},
			{"Best backup path on 32 nodes and 64 links, hops", "3.5", fmt.Sprintf("%.2f", best.Mean())},
			{"RRL, local recovery", "4.3", fmt.Sprintf("%.2f", local.Mean())},
			{"with 10 layers", "shorter", fmt.Sprintf("%.2f", more.Mean())},
			{"with global recovery", "", fmt.Sprintf("%.2f", global.Mean())},
			{"on trees, as in XDP", "", fmt.Sprintf("%.2f, against the best %.2f", trees.Mean(), bestForTrees.Mean())},
		},
		Charts: []draw.Chart{
			{Title: "Layers (figure 4)", X: "nodes", Y: "mean layers", Series: counts},
			{Title: "Backup paths (figures 5 and 7)", X: "hops", Y: "% of paths", Series: []draw.Series{
				lengths("the best", best), lengths("RRL", local), lengths("RRL, 10 layers", more), lengths("RRL on trees", trees),
			}},
		},
	}
}

// backupPaths returns the lengths that a method takes, and those of the best paths.
func (r *runner) backupPaths(plans []*plan.Plan, method eval.Method) (taken, best eval.Histogram) {
	router, err := eval.NewRouter(method)
	if r.failed(err) {
		return nil, nil
	}
	addMedian := func(h *eval.Histogram, hops []int) {
		slices.Sort(hops)
		if hops != nil {
			h.Add(hops[len(hops)/2], 1)
		}
	}
	for _, p := range plans {
		for pair := range len(p.Graph.Nodes) * len(p.Graph.Nodes) {
			src := pair / len(p.Graph.Nodes)
			dst := pair % len(p.Graph.Nodes)
			var backups, shortest []int
			primary := r.route(router, p, eval.Failure{}, src, dst).Hops
			for i := 1; i < len(primary)-1; i++ {
				route := r.route(router, p, eval.Failure{Nodes: []int{primary[i].Node}}, src, dst)
				if route.Delivered() {
					backups, shortest = append(backups, len(route.Hops)-1), append(shortest, router.Shortest(src, dst))
				}
			}
			addMedian(&taken, backups)
			addMedian(&best, shortest)
		}
	}
	return taken, best
}
