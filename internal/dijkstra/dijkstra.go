// Package dijkstra finds cheapest paths. The caller offers the steps, so it can leave some
// out, and stop early. It works on slices: gonum's search works on maps, and planning runs
// thousands of them.
package dijkstra

import (
	"container/heap"
	"iter"
	"math"
	"slices"
)

// None is the node before a start, and before one that has not been reached.
const None = -1

// A Search settles nodes, the cheapest first.
type Search struct {
	Cost     []float64 // by node; infinite until it is reached
	Previous []int

	settled []bool
	waiting queue
}

// From starts a search among a number of nodes.
func From(nodes int, starts ...int) *Search {
	s := &Search{
		Cost:     slices.Repeat([]float64{math.Inf(1)}, nodes),
		Previous: slices.Repeat([]int{None}, nodes),
		settled:  make([]bool, nodes),
	}
	for _, start := range starts {
		s.Cost[start] = 0
		heap.Push(&s.waiting, candidate{node: start})
	}
	return s
}

// Nodes settles the nodes one by one. The loop's body must offer each one's steps. A later
// loop goes on where this one broke off.
func (s *Search) Nodes() iter.Seq[int] {
	return func(yield func(int) bool) {
		for len(s.waiting) > 0 {
			node := heap.Pop(&s.waiting).(candidate).node
			if s.settled[node] {
				continue
			}
			s.settled[node] = true
			if !yield(node) {
				return
			}
		}
	}
}

// Offer tells the search of a step from a settled node.
func (s *Search) Offer(from, to int, step float64) {
	if cost := s.Cost[from] + step; cost < s.Cost[to] {
		s.Cost[to] = cost
		s.Previous[to] = from
		heap.Push(&s.waiting, candidate{cost, to})
	}
}

// Settled reports whether a node's cost is final.
func (s *Search) Settled(node int) bool { return s.settled[node] }

// Path lists the nodes from a start to one that is settled.
func (s *Search) Path(to int) (path []int) {
	for ; to != None; to = s.Previous[to] {
		path = append(path, to)
	}
	slices.Reverse(path)
	return path
}

type candidate struct {
	cost float64
	node int
}

// A queue is a heap with the cheapest on top, and of equals the lowest node.
type queue []candidate

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)   { *q = append(*q, x.(candidate)) }

func (q queue) Less(i, j int) bool {
	return q[i].cost < q[j].cost || q[i].cost == q[j].cost && q[i].node < q[j].node
}

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
