package eval

import (
	"container/heap"
	"math"
	"math/rand/v2"

	"github.com/spinney-net/spinney/userspace/topo"
)

// evenly fails a share of the removable links under GFR's distribution, in which a
// node that has lost links is unlikely to lose another. It splits nothing.
//
// Each link waits a random time that suits its probability. That only falls, so a
// link whose time comes is taken with the ratio of the new one to the old, or waits again.
func evenly(g *topo.Graph, r *rand.Rand, share float64) (failed []topo.Pair) {
	state := newLinkState(g)
	lost := make([]int, len(g.Nodes))
	probability := func(link topo.Pair) float64 {
		p := 1.0
		for _, n := range link {
			degree := float64(len(g.Neighbours(n)))
			p = min(p, math.Exp(3*(1-degree/(degree-float64(lost[n])-1))))
		}
		return max(p, 1e-100) // a share near 1 must take unlikely links too
	}
	var queue waits
	schedule := func(link topo.Pair, now float64) {
		heap.Push(&queue, wait{link, now + r.ExpFloat64()/probability(link), probability(link)})
	}
	for _, link := range g.Pairs() {
		schedule(link, 0)
	}
	_, components := g.Components()
	for wanted := int(math.Round(share * float64(len(queue)-len(g.Nodes)+components))); len(failed) < wanted; {
		next := heap.Pop(&queue).(wait)
		if r.Float64()*next.probability > probability(next.link) {
			schedule(next.link, next.until)
			continue
		}
		state.set(next.link, true)
		if state.shortest(next.link[0], next.link[1]) < 0 {
			state.set(next.link, false) // a bridge stays one
			continue
		}
		failed = append(failed, next.link)
		lost[next.link[0]]++
		lost[next.link[1]]++
	}
	return failed
}

type wait struct {
	link               topo.Pair
	until, probability float64
}

// waits is a heap with the one that ends first on top.
type waits []wait

func (w waits) Len() int           { return len(w) }
func (w waits) Less(i, j int) bool { return w[i].until < w[j].until }
func (w waits) Swap(i, j int)      { w[i], w[j] = w[j], w[i] }
func (w *waits) Push(x any)        { *w = append(*w, x.(wait)) }
func (w *waits) Pop() any {
	last := (*w)[len(*w)-1]
	*w = (*w)[:len(*w)-1]
	return last
}
