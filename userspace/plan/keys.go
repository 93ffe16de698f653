package plan

import (
	"github.com/spinney-net/spinney/bpf"
)

// groups returns those of every range. They take every neighbour to be live.
func (index *Index) groups() (groups []bpf.Group) {
	all := index.table.Neighbours
	keyOf := func(port, distance int) int64 { return key(distance+all[port].Extra, all[port].Bank) }
	index.sweep(keyOf, func(own int, neighbours tournament) {
		group := bpf.Group{Key: leastKey(own, neighbours)}
		neighbours.eachWinner(func(port int) { group.Seats |= 1 << all[port].Seat })
		groups = append(groups, group)
	})
	return groups
}

// Keys returns the key of every range's stand-in, given which neighbours are live.
// Nothing else in the index depends on that, but for Nearest.
func (index *Index) Keys(live func(port int) bool) []uint32 {
	return index.leastKeys(live, func(n *Neighbour) int { return n.Extra })
}

// Nearest is Keys, if the links' lengths do not count.
func (index *Index) Nearest(live func(port int) bool) []uint32 {
	return index.leastKeys(live, func(*Neighbour) int { return 0 })
}

func (index *Index) leastKeys(live func(port int) bool, extra func(*Neighbour) int) (keys []uint32) {
	keyOf := func(port, distance int) int64 {
		if !live(port) {
			return noScore
		}
		n := &index.table.Neighbours[port]
		return key(distance+extra(n), n.Rank)
	}
	index.sweep(keyOf, func(own int, neighbours tournament) { keys = append(keys, leastKey(own, neighbours)) })
	return keys
}

func key(distance, tie int) int64 {
	return int64(distance<<bpf.KeyDistanceShift | bpf.KeyNeighbour | tie)
}

// leastKey lets the node itself win a tie. With its link's extra length, a neighbour that beats it is nearer too.
func leastKey(own int, neighbours tournament) uint32 {
	return uint32(min(neighbours.least(), int64(own)<<bpf.KeyDistanceShift))
}
