package growth

var (
	Run      = run
	ForestOf = forestOf
)

// Place returns the node's port to its parent in a tree, or -1, and its coordinate.
func (n *Node) Place(tree int) (int, []int) { return n.trees[tree].parent, n.trees[tree].coordinate }
