// Package schedule runs a protocol's state machines on a graph, in virtual time.
// A seed decides every delay, so any run can be replayed.
package schedule

import (
	"container/heap"
	"math/rand/v2"

	"github.com/spinney-net/spinney/userspace/topo"
)

// An Envelope is a message and the port through which it leaves or arrives.
type Envelope[M any] struct {
	Port    int
	Message M
}

// A Network holds the messages that are under way. A link keeps its own in order
// and loses none, but some links are far slower than others.
type Network[M any] struct {
	graph   *topo.Graph
	random  *rand.Rand
	now     float64
	links   [][]link // by node and port
	pending arrivals[M]
}

type link struct{ meanDelay, busyUntil float64 }

// New makes a network with nothing under way.
func New[M any](g *topo.Graph, seed uint64) *Network[M] {
	return &Network[M]{graph: g, random: rand.New(rand.NewPCG(seed, 0)), links: make([][]link, len(g.Nodes))}
}

// Send puts a node's messages on their way.
func (n *Network[M]) Send(from int, envelopes []Envelope[M]) {
	neighbours := n.graph.Neighbours(from)
	for len(n.links[from]) < len(neighbours) {
		n.links[from] = append(n.links[from], link{meanDelay: n.random.ExpFloat64()})
	}
	for _, e := range envelopes {
		l := &n.links[from][e.Port]
		to := neighbours[e.Port]
		l.busyUntil = max(l.busyUntil, n.now) + l.meanDelay*n.random.ExpFloat64() + 1e-6
		e.Port, _ = n.graph.Port(to, from)
		heap.Push(&n.pending, arrival[M]{l.busyUntil, to, e})
	}
}

// Run delivers messages, and sends the answers, until none are left. It returns their number.
func (n *Network[M]) Run(receive func(node int, e Envelope[M]) []Envelope[M]) (delivered int) {
	for ; len(n.pending) > 0; delivered++ {
		next := heap.Pop(&n.pending).(arrival[M])
		n.now = next.time
		n.Send(next.node, receive(next.node, next.envelope))
	}
	return delivered
}

type arrival[M any] struct {
	time     float64
	node     int
	envelope Envelope[M]
}

// arrivals is a heap with the earliest on top.
type arrivals[M any] []arrival[M]

func (a arrivals[M]) Len() int           { return len(a) }
func (a arrivals[M]) Less(i, j int) bool { return a[i].time < a[j].time }
func (a arrivals[M]) Swap(i, j int)      { a[i], a[j] = a[j], a[i] }
func (a *arrivals[M]) Push(x any)        { *a = append(*a, x.(arrival[M])) }
func (a *arrivals[M]) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
