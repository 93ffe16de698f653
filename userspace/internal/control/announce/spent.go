package announce

import (
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// An origin outbids any version of itself that it hears of. So a wrong number could use up all
// that there are, and a limit alone would only move that trap to just under the limit. Instead the
// top of the range is spent: whoever reaches it starts again from the bottom, and keeps the prefixes.
const (
	// highVersion is 73 years in nanoseconds, so no time since boot gives it.
	highVersion  = 1 << 61
	spentVersion = 1 << 62
	// lastVersion leaves an origin room to go on until it renumbers. Greater ones are ignored.
	lastVersion = spentVersion + 1<<32
	// outbidBy also clears a neighbour that has yet to be heard, and has got a little further.
	outbidBy = 1 << 24
)

const (
	// lapseAfter lets a spent version reach all who hold a high one.
	lapseAfter = 5 * time.Second
	// renumberAfter lets them lapse first. One that is later asks for the pages again.
	renumberAfter = 10 * time.Second
	// waryFor is how long high versions are then ignored, so that they do not bounce back.
	waryFor = 30 * time.Second
)

// A recovery is an origin's way back from a spent version. A time of 0 is not set.
type recovery struct {
	resetAt   time.Duration
	waryUntil time.Duration
	missed    bool // a version that is high but not spent has been ignored, and must be asked for again
}

// believes reports whether to act on a version of an origin.
func (n *Node) believes(id ids.Host, version uint64) bool {
	o := n.origins[id]
	switch {
	case version > lastVersion:
		return false
	case version < highVersion || o == nil || o.waryUntil == 0:
		return true
	case version >= spentVersion:
		o.waryUntil = n.now + waryFor // or it could go round a ring for ever
	default:
		o.missed = true
	}
	return false
}

// hearOfSelf takes another's word that it has reached a version of this node.
func (n *Node) hearOfSelf(version uint64) {
	own := n.origin(n.Self)
	switch {
	case !n.believes(n.Self, version):
	case version >= spentVersion:
		n.scheduleReset(n.Self)
	case version > own.version && version >= n.Start: // the clock has misled us
		n.reissueFrom(version + outbidBy)
	}
	if version > 0 {
		n.issueFloor()
	}
}

// reissueFrom says all again, and then voids whatever else the others hold.
func (n *Node) reissueFrom(start uint64) {
	if start+pages >= spentVersion {
		start = spentVersion // once one page is spent, only those are passed on
	}
	own := n.origin(n.Self)
	n.Start = start
	n.setPage(n.Self, floorPage, nil)
	own.version = 0
	n.sum = 0
	for _, number := range sortedKeys(own.pages) {
		own.pages[number] = &page{keys: own.keysOf(number)} // so that it has no weight
		n.issue(number, &page{keys: own.keysOf(number)})
	}
	n.issueFloor()
}

func (n *Node) scheduleReset(id ids.Host) {
	switch o := n.origins[id]; {
	case o.resetAt != 0:
	case id == n.Self:
		o.resetAt = n.now + renumberAfter
	default:
		o.resetAt = n.now + lapseAfter
	}
}

func (n *Node) isDue(at time.Duration) bool { return at != 0 && n.now >= at }

// pollRecovery takes the steps that are due.
func (n *Node) pollRecovery(id ids.Host, o *origin) {
	if o.version >= spentVersion {
		n.scheduleReset(id)
	}
	if n.isDue(o.resetAt) {
		n.reset(id, o)
	}
	if n.isDue(o.waryUntil) {
		if o.missed {
			n.tellAll(id)
		}
		o.waryUntil = 0
		o.missed = false
	}
}

func (n *Node) reset(id ids.Host, o *origin) {
	switch {
	case id != n.Self:
		n.lapse(id, o)
	case o.version >= spentVersion:
		n.reissueFrom(n.ordinary)
	default:
		n.reissueFrom(o.version + 1)
	}
	o.resetAt = 0
	o.waryUntil = n.now + waryFor
	n.forgetProgress(id)
	n.tellAll(id)
}

// lapse drops the numbers of an origin's pages, and keeps their prefixes.
func (n *Node) lapse(id ids.Host, o *origin) {
	for number, p := range o.pages {
		if len(p.keys) == 0 {
			n.setPage(id, number, nil)
		} else {
			n.setPage(id, number, &page{keys: p.keys, ranks: p.ranks})
		}
	}
	o.version = 0
	o.leftovers = leftovers{lapsed: true}
}
