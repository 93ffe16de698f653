package growth

import "math"

// A Rule weighs the terms of the cost function, equation 4.
type Rule struct {
	Eta, Beta float64
	Overlap   bool // whether the trees' redundancy counts at all
}

// The paper's modes.
var (
	BFM  = Rule{Eta: 1}
	RM   = Rule{Eta: 2.0 / 3, Beta: 1.0 / 3, Overlap: true}
	BFRM = Rule{Eta: 3, Overlap: true} // any eta above 2 keeps the trees breadth-first
)

// cost is negative if the coordinate on offer at a port is better than the present one.
func (n *Node) cost(t *tree, port, length int) float64 {
	a := float64(length - len(t.coordinate))
	b := 0.0
	c := 0.0
	if a > 0 {
		b = float64(length - t.shortest)
	}
	if n.rule.Overlap {
		// Each tree has a link to the parent and to each child.
		mean := 0.0
		for p := range n.degree {
			mean += n.psi(p) / float64(n.degree)
		}
		to := n.psi(port) - mean
		from := n.psi(t.parent) - mean
		c = math.Abs(to+1) + math.Abs(from-1) - math.Abs(to) - math.Abs(from)
	}
	const rounding = 1e-9 // so that a tie stays one
	return n.rule.Eta*a + n.rule.Beta*b + c + rounding
}

// psi is the number of trees that use the link at a port.
func (n *Node) psi(port int) (trees float64) {
	for _, t := range n.trees {
		if t.parent == port || t.children[port] {
			trees++
		}
	}
	return trees
}
