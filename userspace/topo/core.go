package topo

import "slices"

// Core returns the graph without the links of its leaves: all that can carry a packet from one node
// to another. The nodes keep their numbers.
func (g *Graph) Core() *Graph {
	endsAtLeaf := func(l Link) bool { return g.Nodes[l.A].Leaf || g.Nodes[l.B].Leaf }
	if !slices.ContainsFunc(g.Links, endsAtLeaf) {
		return g
	}
	core, _ := New(g.Nodes, slices.DeleteFunc(slices.Clone(g.Links), endsAtLeaf)) // g has passed the same checks
	return core
}
