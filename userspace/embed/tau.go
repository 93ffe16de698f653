package embed

import (
	"math"

	"github.com/spinney-net/spinney/userspace/topo"
)

// Tau is GFR's measure of redundancy: over the links, the standard deviation of the
// number of trees that use one, divided by its mean. It is 0 for an even spread.
func Tau(g *topo.Graph, trees []Tree) float64 {
	var links, sum, squares float64
	for _, link := range g.Pairs() {
		uses := 0.0
		for _, tree := range trees {
			if tree[link[0]].Joins(&tree[link[1]]) {
				uses++
			}
		}
		links++
		sum += uses
		squares += uses * uses
	}
	if sum == 0 {
		return 0
	}
	return math.Sqrt(links*squares-sum*sum) / sum
}
