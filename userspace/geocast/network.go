package geocast

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// ErrTooLarge refuses a network that the tables cannot hold.
var ErrTooLarge = fmt.Errorf("geocast takes networks of up to %d nodes", MaxRouters)

// A Network is every router's table, once the advertisements have settled.
type Network struct {
	Graph  *topo.Graph
	Tables []Table // by node, with the graph's ports
}

// Settle works out the tables directly. With no IDs, they are those of the nodes' names.
func Settle(g *topo.Graph, depth int, ids ...ID) *Network {
	net := &Network{g, make([]Table, len(g.Nodes))}
	for n := len(ids); n < len(g.Nodes); n++ {
		ids = append(ids, IDOf(g.Nodes[n].Name))
	}
	for n, node := range g.Nodes {
		net.Tables[n] = Table{Self: ids[n], Coverage: CoverageOf(node, depth)}
		for _, neighbour := range g.Neighbours(n) {
			net.Tables[n].Links = append(net.Tables[n].Links, Link{ids[neighbour], map[ID]Route{}})
		}
	}
	queued := make([]bool, len(ids))
	for n, origin := range ids {
		for queue := []int{n}; len(queue) > 0; queue = queue[1:] {
			queued[queue[0]] = false
			for _, neighbour := range g.Neighbours(queue[0]) {
				back, _ := g.Port(neighbour, queue[0])
				heard := net.Tables[neighbour].Links[back].Routes
				route, offered := net.Tables[queue[0]].offer(origin, ids[neighbour])
				if offered && !slices.Equal(route.Path, heard[origin].Path) {
					heard[origin] = route
					if !queued[neighbour] {
						queued[neighbour] = true
						queue = append(queue, neighbour)
					}
				}
			}
		}
	}
	return net
}

// Covering lists the nodes whose coverage overlaps an area.
func (net *Network) Covering(area Area) (nodes []int) {
	for n, t := range net.Tables {
		if t.Coverage != nil && t.Coverage.Overlaps(area) {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// A Distribution is what became of one packet.
type Distribution struct {
	Links    [][2]int // from and to
	Copies   int      // that crossed them
	Received []int    // by node: the copies that it accepted
}

// Send distributes one packet. Flooding and DV1 would never end, so under them a
// router passes on only its first copy.
func (net *Network) Send(rule Rule, source int, nodes []int) Distribution {
	var destinations []ID
	for _, n := range nodes {
		destinations = append(destinations, net.Tables[n].Self)
	}
	d := Distribution{Received: make([]int, len(net.Tables))}
	id := net.Tables[source].Self
	// The copies that come one way are counted together: on a grid, the DV rules
	// make one for every shortest path.
	type arrival struct{ node, port int }
	const most = 1 << 32
	copies := map[arrival]int{{source, noPort}: 1}
	for queue := []arrival{{source, noPort}}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		t := &net.Tables[queue[0].node]
		if !t.Accepts(rule, id, at.port) {
			continue
		}
		d.Received[at.node] += copies[at]
		if d.Received[at.node] > 1 && (rule == Flood || rule == DV1) {
			continue
		}
		for _, port := range t.Forward(rule, id, at.port, destinations) {
			next := net.Graph.Neighbours(at.node)[port]
			back, _ := net.Graph.Port(next, at.node)
			if copies[arrival{next, back}] == 0 {
				d.Links = append(d.Links, [2]int{at.node, next})
				queue = append(queue, arrival{next, back})
			}
			copies[arrival{next, back}] = min(most, copies[arrival{next, back}]+copies[at])
			d.Copies += copies[at]
		}
	}
	return d
}
