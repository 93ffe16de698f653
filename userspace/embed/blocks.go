package embed

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// Blocks are a graph's biconnected components, each hanging from its own root:
// its node nearest the root of the trees.
type Blocks struct {
	Of   []int // by node: the one block that holds it other than as root, or -1
	Root []int // by block

	isBridge []bool
}

// NewBlocks finds the blocks of g, given a root in each component.
func NewBlocks(g *topo.Graph, roots []int) *Blocks {
	b := &Blocks{Of: slices.Repeat([]int{-1}, len(g.Nodes))}
	for block, nodes := range g.Blocks(roots) {
		b.Root = append(b.Root, nodes[0])
		b.isBridge = append(b.isBridge, len(nodes) == 2)
		for _, n := range nodes[1:] {
			b.Of[n] = block
		}
	}
	return b
}

// Holds reports whether n is a node of the block.
func (b *Blocks) Holds(block, n int) bool { return b.Of[n] == block || b.Root[block] == n }

// OfLink returns the block that holds the link between two neighbours.
func (b *Blocks) OfLink(n, neighbour int) int {
	if block := b.Of[n]; block >= 0 && b.Holds(block, neighbour) {
		return block
	}
	return b.Of[neighbour]
}
