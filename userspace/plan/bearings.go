package plan

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// bearings takes every neighbour to be live.
func (index *Index) bearings() (bearings []bpf.Bearing) {
	nearest := index.Nearest(func(int) bool { return true })
	for tree, ti := range index.trees {
		along := index.table.along(tree)
		own := index.own[tree]
		for _, end := range ti.ends {
			bearings = append(bearings, bpf.Bearing{
				Nearest: nearest[len(bearings)],
				Own:     uint16(own.at(end) + bpf.KeyDistanceBias),
				Along:   along(end),
			})
		}
	}
	return bearings
}

// along returns what gives the port that a tree itself takes to a position, for positions that
// come in order. No rule asks that of a tree with lookahead, whose ranges it would not fit.
func (t *Table) along(tree int) func(position uint32) uint16 {
	own := t.Self.Coordinates[tree]
	up := bpf.NoPort
	var down []int
	for port, n := range t.Neighbours {
		switch c := n.Coordinates[tree]; {
		case c == own.Parent:
			up = uint16(port)
		case c.Parent == own:
			down = append(down, port)
		}
	}
	subtree := func(port int) wire.Interval { return t.Neighbours[port].Coordinates[tree].Interval }
	slices.SortFunc(down, func(a, b int) int { return cmp.Compare(subtree(a).First, subtree(b).First) })
	return func(position uint32) uint16 {
		for len(down) > 0 && subtree(down[0]).Last < position {
			down = down[1:]
		}
		switch {
		case !own.Holds(position):
			return up
		case len(down) > 0 && subtree(down[0]).Holds(position):
			return uint16(down[0])
		default:
			return bpf.NoPort
		}
	}
}
