package announce

import (
	"cmp"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Change is what one page has gained and lost.
type Change struct {
	Origin         ids.Host
	Added, Removed []cidr.Key
	Reranked       []cidr.Key // it had these already, with another rank

	ranks *ranks
}

// Rank returns that of a prefix which the page has.
func (c Change) Rank(key cidr.Key) cidr.Rank { return c.ranks.of(key) }

func (n *Node) touch(id ids.Host, number uint16) {
	o := n.origins[id]
	if len(o.unshown) == 0 {
		n.unshown = append(n.unshown, id)
	}
	o.unshown[number] = true
}

// NextChange reports the members' prefixes, a page at a time, at the pace of its caller. The
// origins take turns, so that one with a million does not hold up one with a single change.
func (n *Node) NextChange() (c Change, more bool) {
	if len(n.unshown) == 0 {
		return c, false
	}
	c.Origin = n.unshown[0]
	n.unshown = n.unshown[1:]
	o := n.origins[c.Origin]
	var number uint16
	for number = range o.unshown {
		break
	}
	delete(o.unshown, number)
	if len(o.unshown) > 0 {
		n.unshown = append(n.unshown, c.Origin)
	}
	var now page
	if n.members[c.Origin] {
		now = page{keys: o.keysOf(number), ranks: o.ranksOf(number)}
	}
	c.Added, c.Removed = difference(o.shown[number].keys, now.keys)
	c.Reranked = reranked(o.shown[number], now)
	c.ranks = now.ranks
	o.shown[number] = now
	if len(now.keys) == 0 {
		delete(o.shown, number)
	}
	return c, true
}

// difference takes two lists that are in order.
func difference(old, now []cidr.Key) (added, removed []cidr.Key) {
	for len(old) > 0 && len(now) > 0 {
		switch order := cidr.Compare(old[0], now[0]); {
		case order < 0:
			removed = append(removed, old[0])
			old = old[1:]
		case order > 0:
			added = append(added, now[0])
			now = now[1:]
		default:
			old = old[1:]
			now = now[1:]
		}
	}
	return append(added, now...), append(removed, old...)
}

func sortedKeys[Key cmp.Ordered, Value *page | *origin | *link | []cidr.Key | ~int64 | bool](m map[Key]Value) []Key {
	return slices.Sorted(maps.Keys(m))
}
