package embed

import (
	"math/bits"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Rank orders the neighbours of a node that are equally near a destination: the
// lowest wins. A far better linked neighbour has more shortcuts to offer, so it
// comes first. Within a class, such as 8 to 63 links, the order is by port.
func Rank(g *topo.Graph, node, port int) int {
	const lastClass = 3
	neighbours := g.Neighbours(node)
	if len(neighbours) >= 1<<bpf.RankClassShift {
		return port // which needs every bit
	}
	class := min(lastClass, (bits.Len(uint(len(g.Neighbours(neighbours[port]))))-1)/3)
	return (lastClass-class)<<bpf.RankClassShift | port
}
