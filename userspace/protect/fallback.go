package protect

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A Fallback is what RRL does when the link to one neighbour is dead. Its layers
// are places among the plan's trees, and 0 means that there is no way round.
type Fallback struct {
	Layer int // in which the neighbour is a leaf
	// If the packet must reach that neighbour, and the dead link is the one that it
	// keeps, the packet is deflected to another port, in a layer where this node is a leaf.
	OwnLayer, Deflect int
}

// Fallbacks derives a node's fallbacks, by port, from the trees alone: first the one of
// normal routing, then those of the layers.
func Fallbacks(g *topo.Graph, blocks *embed.Blocks, trees []embed.Tree, node int) []Fallback {
	// leafIn returns the first layer in which n has one tree link in the block, and that link's port.
	leafIn := func(block, n int) (layer, port int) {
		for layer := 1; layer < len(trees); layer++ {
			var ports []int
			for port, m := range g.Neighbours(n) {
				if blocks.Holds(block, m) && trees[layer][n].Joins(&trees[layer][m]) {
					ports = append(ports, port)
				}
			}
			if len(ports) == 1 {
				return layer, ports[0]
			}
		}
		return 0, 0
	}
	neighbours := g.Neighbours(node)
	fallbacks := make([]Fallback, len(neighbours))
	for port, neighbour := range neighbours {
		block := blocks.OfLink(node, neighbour)
		f := &fallbacks[port]
		other := slices.IndexFunc(neighbours, func(m int) bool { return m != neighbour && blocks.Holds(block, m) })
		if other < 0 || !trees[0][node].Joins(&trees[0][neighbour]) {
			continue // a bridge has no way round, and a shortcut needs none
		}
		f.Layer, _ = leafIn(block, neighbour)
		f.OwnLayer, f.Deflect = leafIn(block, node)
		if f.Deflect == port {
			f.Deflect = other
		}
	}
	return fallbacks
}
