package embed

import (
	"container/heap"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// An stOrdering ranks the nodes of each block from its root s to a neighbour t
// of the root, so that every other node has a neighbour on either side.
type stOrdering struct {
	*Blocks
	t    []int        // by block
	list *orderedList // the nodes, then a stand-in for each block's root

	graph   *topo.Graph
	shallow Tree
	depths  []float64 // in steps
	placed  []bool
	waiting [][]topo.Pair // by node: the links that close an ear once it is placed
	ready   ears
}

// orderBlocks adds ears one by one: paths of new nodes between two placed ones.
// A depth-first search would find ears as long as the block, and make trees as
// deep. These follow a breadth-first tree down, across one other link and up.
func orderBlocks(g *topo.Graph, shallow Tree, blocks *Blocks) *stOrdering {
	count := len(g.Nodes)
	o := &stOrdering{
		Blocks: blocks, t: slices.Repeat([]int{-1}, len(blocks.Root)), list: newOrderedList(count + len(blocks.Root)),
		graph: g, shallow: shallow, placed: make([]bool, count), waiting: make([][]topo.Pair, count),
	}
	o.depths, _ = g.Cheapest(shallow.Roots()...)
	for _, link := range g.Pairs() {
		// The ends of the ear differ once either side of the fork is placed.
		// A dear link can lead to an ancestor, and then there is one side.
		for end := range link {
			a := &shallow[link[end]]
			b := &shallow[link[1-end]]
			if !a.Joins(b) && !a.Holds(b.First) {
				side := a.branchFrom(b.First).Node
				o.waiting[side] = append(o.waiting[side], link)
			}
		}
	}
	for n, block := range blocks.Of {
		if block >= 0 && shallow[n].Parent.Node == blocks.Root[block] &&
			(o.t[block] < 0 || len(g.Neighbours(n)) > len(g.Neighbours(o.t[block]))) {
			o.t[block] = n
		}
	}
	for block, t := range o.t {
		o.list.insertAfter(o.list.head, count+block)
		o.place(t, count+block)
		for o.ready.Len() > 0 {
			o.addEar(block, heap.Pop(&o.ready).(ear).link)
		}
	}
	return o
}

func (o *stOrdering) place(n, after int) {
	o.list.insertAfter(after, n)
	o.placed[n] = true
	for _, link := range o.waiting[n] {
		if !o.placed[link[0]] || !o.placed[link[1]] {
			port, _ := o.graph.Port(link[0], link[1])
			heap.Push(&o.ready, ear{link, o.depths[link[0]] + o.graph.Cost(link[0], port) + o.depths[link[1]]})
		}
	}
}

func (o *stOrdering) addEar(block int, link topo.Pair) {
	low, lowPath := o.climb(block, link[0])
	high, highPath := o.climb(block, link[1])
	if o.list.before(high, low) {
		low = high
		lowPath, highPath = highPath, lowPath
	}
	slices.Reverse(lowPath)
	for _, n := range append(lowPath, highPath...) {
		o.place(n, low)
		low = n
	}
}

// climb goes up the tree from n, and returns the first element that is in the
// list and the nodes passed on the way.
func (o *stOrdering) climb(block, n int) (end int, path []int) {
	for ; n != o.Root[block]; n = o.shallow[n].Parent.Node {
		if o.placed[n] {
			return n, path
		}
		path = append(path, n)
	}
	return len(o.placed) + block, path
}

type ear struct {
	link topo.Pair
	cost float64 // of the loop that it makes with the tree
}

// ears is a heap with the ear nearest the root on top.
type ears []ear

func (e ears) Len() int           { return len(e) }
func (e ears) Less(i, j int) bool { return e[i].cost < e[j].cost }
func (e ears) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *ears) Push(x any)        { *e = append(*e, x.(ear)) }
func (e *ears) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
