package embed

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/spinney-net/spinney/userspace/wire"
)

// Nodes that join under one parent at one time take this part of its largest gap.
// That leaves room for dozens more, beside them or beneath.
const joinersShare = 4

// newTree numbers a tree in preorder. The positions are spread over the whole
// space, which leaves a gap after each for joining nodes, and makes their top
// bits a good index. Order must list each parent before its children.
func newTree(parents, order []int) Tree { return make(Earlier, len(parents)).number(parents, order) }

// A cursor hands out the positions under one node.
type cursor struct {
	next, stride uint64
	children     int // the highest child number so far
}

// number keeps the coordinates of the nodes whose ancestors are all as they were,
// and numbers the rest in the gaps. If a gap is too small it keeps nothing.
func (old Earlier) number(parents, order []int) Tree {
	kept := make([]bool, len(parents))
	for _, n := range order {
		if parent := parents[n]; parent == NoParent {
			kept[n] = old[n] != nil && old[n].Parent == nil
		} else {
			kept[n] = old[n] != nil && kept[parent] && old[n].Parent == old[parent]
		}
	}
	sizes := slices.Repeat([]uint64{1}, len(parents)) // of a node and the new ones under it
	keptChildren := map[int][]*Coordinate{}
	for _, n := range slices.Backward(order) {
		if parent := parents[n]; parent != NoParent && kept[n] {
			keptChildren[parent] = append(keptChildren[parent], old[n])
		} else if parent != NoParent {
			sizes[parent] += sizes[n]
		}
	}
	t := make(Tree, len(parents))
	under := make([]cursor, len(parents))
	for _, n := range order {
		c := &t[n]
		c.Node = n
		c.skip = c
		switch {
		case kept[n]:
			c.Interval = old[n].Interval
			c.Child = old[n].Child
			under[n] = largestGap(c.Interval, keptChildren[n], sizes[n]-1)
			if under[n].stride == 0 {
				return newTree(parents, order)
			}
		case parents[n] == NoParent:
			stride := uint64(1) << (32 - bits.Len64(sizes[n]-1))
			c.Interval = everywhere
			under[n] = cursor{next: stride, stride: stride}
		default:
			siblings := &under[parents[n]]
			first := siblings.next
			siblings.next += sizes[n] * siblings.stride
			siblings.children++
			c.Interval = wire.Interval{First: uint32(first), Last: uint32(siblings.next - 1)}
			c.Child = siblings.children
			under[n] = cursor{next: first + siblings.stride, stride: siblings.stride}
		}
		if parents[n] != NoParent {
			c.adopt(&t[parents[n]])
		}
	}
	return t
}

// largestGap returns the cursor for some joiners, with no stride if they do not fit.
func largestGap(own wire.Interval, children []*Coordinate, joiners uint64) (c cursor) {
	slices.SortFunc(children, func(a, b *Coordinate) int { return cmp.Compare(a.First, b.First) })
	var size, end uint64
	from := uint64(own.First) + 1
	consider := func(to uint64) {
		if to-from > size {
			size = to - from
			end = to
		}
	}
	for _, child := range children {
		consider(uint64(child.First))
		from = uint64(child.Last) + 1
		c.children = max(c.children, child.Child)
	}
	consider(uint64(own.Last) + 1)
	if joiners <= size {
		c.stride = max(1, size/joinersShare/max(joiners, 1))
		c.next = end - joiners*c.stride
	}
	return c
}

// NumberLike renumbers a tree so that it keeps what it can of the old one.
func (old Earlier) NumberLike(t Tree) Tree {
	return old.number(t.Columns().Parent, preorder(t))
}

func preorder(t Tree) []int {
	order := make([]int, len(t))
	for n := range order {
		order[n] = n
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(t[a].First, t[b].First), a-b) })
	return order
}
