package announce

import (
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// sweepAfter is how long an origin's pages have to replace the outdated ones, once its floor has come.
const sweepAfter = 30 * time.Second

// leftovers is the account of an origin's outdated pages. They stay in use while their
// successors may still come, which is after the floor if they have changed since.
type leftovers struct {
	goal    uint64 // the version at which the transfer that is under way ends
	voiding bool   // some are below the floor
	lapsed  bool   // some may have version 0, and are not passed on
	sweepAt time.Duration
}

// floor is the first version that counts. A spent one voids nothing, since all is about to lapse.
func (o *origin) floor() uint64 {
	if p := o.pages[floorPage]; p != nil && p.version < spentVersion {
		return p.floor
	}
	return 0
}

// void removes the pages below the floor, unless more are expected.
func (n *Node) void(id ids.Host, o *origin) {
	floor := o.floor()
	complete := o.version >= o.goal && !o.hasGap()
	o.voiding = false
	for number, p := range o.pages {
		switch {
		case p.version == 0 || p.version >= floor:
		case complete:
			n.setPage(id, number, nil)
		default:
			o.voiding = true
		}
	}
}

// sweep removes the outdated pages that nothing has replaced in time.
func (n *Node) sweep(id ids.Host, o *origin) {
	switch {
	case !o.voiding && !o.lapsed || o.pages[floorPage] == nil:
	case o.waryUntil != 0: // the successors may be among those that are ignored
		o.sweepAt = 0
	case o.sweepAt == 0:
		o.sweepAt = n.now + sweepAfter
	case n.now >= o.sweepAt:
		floor := max(o.floor(), 1)
		for number, p := range o.pages {
			if p.version < floor {
				n.setPage(id, number, nil)
			}
		}
		o.leftovers = leftovers{}
		o.reckon()
	}
}

// goalAfter is what to tell a neighbour that has been sent all up to a version.
func (o *origin) goalAfter(version uint64) uint64 {
	if goal := max(o.version, o.goal); goal > version {
		return goal
	}
	return 0
}
