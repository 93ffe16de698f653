package study

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

const layersText = "Resilient Routing Layers (DSN 2005), on Waxman graphs. " +
	"For each path with a node in the middle, the backup path is that of median length over the failures of those nodes. " +
	"The paper routes on shortest paths inside a layer; Spinney's programs route greedily on a tree of it."

func routingLayers(r *runner) Section {
	sparse, mostIfSparse := r.layersByNodes(2)
	dense, mostIfDense := r.layersByNodes(3)
	graphs := r.graphs(30, "waxman:32,64")
	fewest := r.plans(graphs, plan.Options{Scheme: plan.RRL})
	ten := r.plans(graphs, plan.Options{Scheme: plan.RRL, Layers: 10})
	local, best := r.backupPaths(fewest, eval.Method{ShortestPaths: true})
	global, _ := r.backupPaths(fewest, eval.Method{ShortestPaths: true, Global: true})
	withTen, _ := r.backupPaths(ten, eval.Method{ShortestPaths: true})
	onTrees, bestOnTrees := r.backupPaths(fewest, eval.Method{})

	section := Section{Title: "Resilient Routing Layers", Text: layersText}
	section.compare("Most layers, up to 1,024 nodes", "5", "%d", max(mostIfSparse, mostIfDense))
	section.compare("Best backup path on 32 nodes and 64 links, hops", "3.5", "%.2f", best.Mean())
	section.compare("RRL, local recovery", "4.3", "%.2f", local.Mean())
	section.compare("with 10 layers", "shorter", "%.2f", withTen.Mean())
	section.compare("with global recovery", "", "%.2f", global.Mean())
	section.compare("on trees, as in XDP", "", "%.2f, against the best %.2f", onTrees.Mean(), bestOnTrees.Mean())

	section.chart("Layers (figure 4)", "nodes", "mean layers", sparse, dense)
	section.chart("Backup paths (figures 5 and 7)", "hops", "% of paths",
		shares("the best", best, 2, 10),
		shares("RRL", local, 2, 10),
		shares("RRL, 10 layers", withTen, 2, 10),
		shares("RRL on trees", onTrees, 2, 10))
	return section
}

// layersByNodes returns the mean number of layers, and the most that any graph needed.
func (r *runner) layersByNodes(linksPerNode int) (mean draw.Series, most int) {
	name := fmt.Sprint(linksPerNode, " links a node")
	mean = line(name, []int{16, 32, 128, 512, 1024}, func(nodes int) draw.Point {
		var counts []float64
		graphs := r.graphs(min(100, 10240/nodes), fmt.Sprintf("waxman:%d,%d", nodes, linksPerNode*nodes))
		for _, p := range r.plans(graphs, plan.Options{Scheme: plan.RRL}) {
			layers := len(p.Embedding) - 1
			counts = append(counts, float64(layers))
			most = max(most, layers)
		}
		return pointOf(float64(nodes), counts)
	})
	return mean, most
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
					backups = append(backups, len(route.Hops)-1)
					shortest = append(shortest, router.Shortest(src, dst))
				}
			}
			addMedian(&taken, backups)
			addMedian(&best, shortest)
		}
	}
	return taken, best
}
