package eval

import (
	"sync/atomic"

	"github.com/spinney-net/spinney/userspace/topo"
)

// A load counts the delivered packets on each link. Several goroutines can add to it.
type load struct {
	graph   *topo.Graph
	packets [][]atomic.Int64 // by node and port; add uses only a link's lower node
}

func newLoad(g *topo.Graph) load {
	l := load{g, make([][]atomic.Int64, len(g.Nodes))}
	for n := range l.packets {
		l.packets[n] = make([]atomic.Int64, len(g.Neighbours(n)))
	}
	return l
}

func (l load) on(link topo.Pair) *atomic.Int64 {
	port, _ := l.graph.Port(link[0], link[1])
	return &l.packets[link[0]][port]
}

func (l load) add(route Route) {
	for i := 1; i < len(route.Hops) && route.Delivered(); i++ {
		l.on(topo.PairOf(route.Hops[i-1].Node, route.Hops[i].Node)).Add(1)
	}
}

func (l load) histogram() (h Histogram) {
	for _, link := range l.graph.Pairs() {
		h.Add(int(l.on(link).Load()), 1)
	}
	return h
}

// addOneWay counts a packet by the node that sends it, and until it is dropped if it is.
func (l load) addOneWay(route Route) {
	for i := 1; i < len(route.Hops); i++ {
		l.on(topo.Pair{route.Hops[i-1].Node, route.Hops[i].Node}).Add(1)
	}
}

func (l load) most() (packets int64) {
	for _, ports := range l.packets {
		for port := range ports {
			packets = max(packets, ports[port].Load())
		}
	}
	return packets
}
