package announce

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A relay cannot forge a page, but it could leave one out, and the receiver would never ask for it. So
// each page has a weight that grows with its version, and each proof has the sum of them all. A node
// whose pages come to another sum asks its neighbours for everything again.

const (
	// A transfer passes through states that never were the origin's. So pages are summed once none has
	// come for the first of these times, or after the second.
	sumAfter    = 2 * time.Second
	sumAtLatest = 30 * time.Second
)

// An audit is the account of an origin's gaps. A time of 0 is not set.
type audit struct {
	newest        *Proof // of the page with the origin's version, or nil
	sumAt, latest time.Duration
	failures      int  // in a row
	askingForAll  bool // until the neighbours have been told
}

func (p *page) weight(since uint64) uint64 {
	if p == nil || p.version < since {
		return 0
	}
	return p.version - since + 1
}

// lacks reports whether a page that is no newer than the origin's version is of use all the same.
func (o *origin) lacks(p Page) bool {
	held := o.pages[p.Number]
	if held != nil && held.isPartial() && p.Version >= held.version {
		return true
	}
	fillsGap := o.newest != nil && p.Proof != nil && p.Version >= o.newest.Since
	return fillsGap && (held == nil || p.Version > held.version)
}

func (n *Node) scheduleAudit(o *origin) {
	if o.sumAt == 0 {
		o.latest = n.now + sumAtLatest
	}
	o.sumAt = min(n.now+sumAfter, o.latest)
}

func (o *origin) hasGap() bool {
	if o.newest == nil || o.version == 0 || len(o.partial) > 0 {
		return false
	}
	var sum uint64
	for _, p := range o.pages {
		sum += p.weight(o.newest.Since)
	}
	return sum != o.newest.Sum
}

func (n *Node) auditIfDue(id ids.Host, o *origin) {
	o.askingForAll = false
	if !n.isDue(o.sumAt) || !n.members[id] {
		return
	}
	if !o.hasGap() {
		o.sumAt = 0
		o.failures = 0
		return
	}
	o.sumAt = n.now + sumAfter<<min(o.failures, 5)
	o.latest = n.now + max(sumAtLatest, o.sumAt-n.now)
	o.failures++
	o.askingForAll = true
	for _, l := range n.links {
		if !n.isAmid(l, id) {
			l.tell[id] = true
		}
	}
}

// sendAgainFrom follows the filling of a gap, which this node may have passed on.
func (n *Node) sendAgainFrom(origin ids.Host, version uint64) {
	for _, l := range n.links {
		if theirs := l.theirs[origin]; theirs.whole >= version {
			l.theirs[origin] = progress{whole: version - 1, turn: theirs.turn}
		}
	}
}

func (n *Node) noteTransfer(l *link, origin ids.Host, goesOn bool) {
	if goesOn && n.origins[origin] != nil {
		l.amid[origin] = n.now
	} else {
		delete(l.amid, origin)
	}
}

// isAmid reports whether a neighbour is still sending an origin's pages. To ask it for all would start that
// again, and a slow transfer would never end.
func (n *Node) isAmid(l *link, origin ids.Host) bool {
	at, amid := l.amid[origin]
	return amid && n.now < at+askEvery
}

func (n *Node) isUnderWay(origin ids.Host) bool {
	for _, l := range n.links {
		if n.isAmid(l, origin) {
			return true
		}
	}
	return false
}

// Incomplete lists the members of which some pages have been withheld, also when they were asked for again.
func (n *Node) Incomplete() (origins []ids.Host) {
	for id, o := range n.origins {
		if n.members[id] && o.failures > 1 && !n.isUnderWay(id) {
			origins = append(origins, id)
		}
	}
	slices.Sort(origins)
	return origins
}
