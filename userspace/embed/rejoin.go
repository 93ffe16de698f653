package embed

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// unplaced stands for the parent of a node that is not in the tree yet.
const unplaced = NoParent - 1

// An Earlier is a tree of an earlier plan, by the node numbers of the present
// graph. It has nil for a node that has joined since.
type Earlier []*Coordinate

// Rejoin returns the tree that keeps every coordinate whose way to the root is
// still there, and hangs the other nodes as high as it can. A component with
// nothing to keep takes its root from fresh.
func (old Earlier) Rejoin(g *topo.Graph, fresh Tree) Tree {
	parents, order := old.standing(g, fresh.Roots())
	// Breadth-first, but starting from all that stands, each at its own depth.
	depths := make([]int, len(parents))
	levels := make([][]int, len(parents)+1)
	for _, n := range order {
		if parents[n] != NoParent {
			depths[n] = depths[parents[n]] + 1
		}
		levels[depths[n]] = append(levels[depths[n]], n)
	}
	for depth := 0; len(levels[depth]) > 0; depth++ {
		for _, n := range levels[depth] {
			for _, next := range g.Neighbours(n) {
				if parents[next] == unplaced {
					parents[next] = n
					order = append(order, next)
					levels[depth+1] = append(levels[depth+1], next)
				}
			}
		}
	}
	return old.number(parents, order)
}

// standing returns the parents of the nodes whose way to the root is still there,
// and those nodes, parents first. It keeps one root in each component, and takes
// the spare one where it finds none.
func (old Earlier) standing(g *topo.Graph, spareRoots []int) (parents, order []int) {
	var survivors []int
	now := map[*Coordinate]int{}
	for n, c := range old {
		if c != nil {
			survivors = append(survivors, n)
			now[c] = n
		}
	}
	slices.SortStableFunc(survivors, func(a, b int) int { return cmp.Compare(old[a].Depth, old[b].Depth) })
	parents = slices.Repeat([]int{unplaced}, len(old))
	component, count := g.Components()
	rooted := make([]bool, count)
	root := func(n int) {
		if !rooted[component[n]] {
			rooted[component[n]] = true
			parents[n] = NoParent
			order = append(order, n)
		}
	}
	for _, n := range survivors {
		parent, survives := now[old[n].Parent]
		if old[n].Parent == nil {
			root(n)
		} else if _, linked := g.Port(n, parent); survives && linked && parents[parent] != unplaced {
			parents[n] = parent
			order = append(order, n)
		}
	}
	for _, n := range spareRoots {
		root(n)
	}
	return parents, order
}

// RejoinColoured is Rejoin for the coloured trees. They are grown afresh when a
// change merges or splits blocks, and even then keep what they can.
func RejoinColoured(g *topo.Graph, oldPrimary, oldSecondary Earlier, fresh Tree) (primary, secondary Tree) {
	up, upOrder := oldPrimary.standing(g, fresh.Roots())
	down, downOrder := oldSecondary.standing(g, fresh.Roots())
	roots := slices.DeleteFunc(slices.Clone(upOrder), func(n int) bool { return up[n] != NoParent })
	blocks := NewBlocks(g, roots)
	_, outwards := g.Distances(roots...)
	for _, n := range outwards {
		if up[n] == unplaced && down[n] == unplaced && blocks.colour(g, n, up, down) {
			upOrder = append(upOrder, n)
			downOrder = append(downOrder, n)
		}
	}
	if len(upOrder) == len(up) && len(downOrder) == len(down) {
		primary = oldPrimary.number(up, upOrder)
		secondary = oldSecondary.number(down, downOrder)
		if blocks.independent(primary, secondary) {
			return primary, secondary
		}
	}
	primary, secondary = Coloured(g, Forest(g, 1, roots...)[0])
	return oldPrimary.NumberLike(primary), oldSecondary.NumberLike(secondary)
}

// colour looks for two parents of a joining node whose paths do not meet.
func (b *Blocks) colour(g *topo.Graph, n int, up, down []int) bool {
	root := b.Root[b.Of[n]]
	candidates := slices.DeleteFunc(slices.Clone(g.Neighbours(n)), func(m int) bool {
		return up[m] == unplaced || down[m] == unplaced || !b.Holds(b.Of[n], m)
	})
	for _, first := range candidates {
		above := map[int]bool{}
		for m := first; m != root && m != NoParent; m = up[m] {
			above[m] = true
		}
		for _, second := range candidates {
			m := second
			for m != root && m != NoParent && !above[m] {
				m = down[m]
			}
			if m == root && (second != root || b.isBridge[b.Of[n]]) {
				up[n] = first
				down[n] = second
				return true
			}
		}
	}
	return false
}

// independent reports whether two trees are what Coloured promises.
func (b *Blocks) independent(primary, secondary Tree) bool {
	entered := make([]bool, len(b.Root))
	for n, block := range b.Of {
		if block < 0 {
			continue
		}
		root := b.Root[block]
		up := primary[n].Parent
		down := secondary[n].Parent
		if up == nil || down == nil || !b.Holds(block, up.Node) || !b.Holds(block, down.Node) {
			return false
		}
		if down.Node == root {
			if entered[block] || up.Node == root && !b.isBridge[block] {
				return false
			}
			entered[block] = true
		}
		for ; up != nil && up.Node != root; up = up.Parent {
			if secondary[up.Node].Holds(secondary[n].First) {
				return false
			}
		}
	}
	return true
}
