package model

import (
	"slices"

	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// bestGroup returns the ports that are equally good, dead ones too, in the order of their seats.
// They are no farther from the target than this node, with their links' lengths.
func (n *Node) bestGroup(h *wire.Header, s search) (ports []int) {
	least := key{distance: n.here(h, s), tie: -1}
	for port := range n.Neighbours {
		neighbour := &n.Neighbours[port]
		k := key{distance: n.distance(h, s, neighbour) + neighbour.Extra, tie: neighbour.Bank}
		if k.less(least) {
			least = k
			ports = ports[:0]
		}
		if k == least {
			ports = append(ports, port)
		}
	}
	slices.SortFunc(ports, func(a, b int) int { return n.Neighbours[a].Seat - n.Neighbours[b].Seat })
	return ports
}

// liveMember draws from the best group, and strikes off the dead. So each flow has an order of
// the members, whoever lives, and no failure moves a flow that it does not hit.
func (n *Node) liveMember(h *wire.Header, s search) int {
	ports := n.bestGroup(h, s)
	for bits := n.spread(h); len(ports) > 0; bits = lots.Stir(bits) {
		place := placeAmong(bits, len(ports))
		if n.Live(ports[place]) {
			return ports[place]
		}
		ports = slices.Delete(ports, place, place+1)
	}
	return stuck
}

// bestNeighbour returns the best of the live neighbours that are nearer the target than this node.
func (n *Node) bestNeighbour(h *wire.Header, s search) int {
	if s.toHub || s.poor != poorNone && n.hasPoorLinks() {
		return n.scan(h, s)
	}
	if member := n.liveMember(h, s); member != stuck {
		return member
	}
	return n.scan(h, s)
}

// along returns the port that the tree itself takes, live or not.
func (n *Node) along(h *wire.Header, s search) int {
	here := n.distance(h, s, &n.Self)
	port := slices.IndexFunc(n.Neighbours, func(neighbour plan.Neighbour) bool {
		return neighbour.Coordinates[s.tree].Joins(n.Self.Coordinates[s.tree]) && n.distance(h, s, &neighbour) < here
	})
	if port < 0 {
		return stuck
	}
	return port
}

// step returns the next hop towards a position in one tree. With shortcuts, any link that
// leads nearer will do, and not only the tree's.
func (n *Node) step(h *wire.Header, s search, shortcuts bool) int {
	if shortcuts {
		return n.bestNeighbour(h, s)
	}
	if port := n.along(h, s); port != stuck && n.Live(port) {
		return port
	}
	return stuck
}

// gfr routes on the least distance over the forest.
func (n *Node) gfr(h *wire.Header, poor poor) int {
	return n.bestNeighbour(h, search{tree: forest, poor: poor})
}

// greedy routes to the destination in one tree.
func (n *Node) greedy(h *wire.Header, tree int, shortcuts bool) int {
	return n.step(h, search{tree: tree, position: h.Labels[tree].Position}, shortcuts)
}

// toRoot routes to the root of one tree, whose position is 0.
func (n *Node) toRoot(h *wire.Header, tree int) int { return n.step(h, search{tree: tree}, true) }
