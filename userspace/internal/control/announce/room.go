package announce

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// maxOrigins is the most that a node knows of, and the longest list in a message. Past it, the
	// pages of further origins are ignored.
	maxOrigins = 30_000
	// maxWithStrangers is that limit for an origin that is no member. It leaves room for every member.
	maxWithStrangers = 20_000
	// askEvery limits how often an origin is fetched again, which may take megabytes on every link.
	askEvery = 10 * time.Second
)

// A shortfall is the account of an origin's partial pages.
type shortfall struct {
	// partial has the room that each needs. That is 0 if it came partial, or has been asked for.
	partial      map[uint16]int
	firstPartial uint64 // the least of their versions
	need         int    // the least room that is any use, or 0
	askAt        time.Duration
}

// whole is the version up to which no page is partial.
func (o *origin) whole() uint64 {
	if len(o.partial) == 0 {
		return o.version
	}
	return o.firstPartial - 1
}

// reckon must follow changes to partial pages.
func (o *origin) reckon() {
	o.firstPartial = math.MaxUint64
	o.need = 0
	for number, need := range o.partial {
		o.firstPartial = min(o.firstPartial, o.pages[number].version)
		if need > 0 && (o.need == 0 || need < o.need) {
			o.need = need
		}
	}
}

// admits reports whether an origin is known, or can be.
func (n *Node) admits(id ids.Host) bool {
	limit := maxWithStrangers
	if n.members[id] {
		limit = maxOrigins
	}
	return n.origins[id] != nil || len(n.origins) < limit
}

// roomFor is how many more prefixes an origin can have. A member's displace those of the others.
func (n *Node) roomFor(id ids.Host) int {
	if n.members[id] {
		return n.MaxHeld - n.held + n.ofStrangers
	}
	return n.MaxHeld - n.held
}

// makeRoom reports whether an origin can grow by some prefixes.
func (n *Node) makeRoom(id ids.Host, growth int) bool {
	if growth <= 0 || n.held+growth <= n.MaxHeld {
		return true
	}
	if growth > n.roomFor(id) {
		return false
	}
	for _, stranger := range n.strangers() {
		if n.held+growth > n.MaxHeld {
			n.forget(stranger)
		}
	}
	return true
}

// strangers lists the origins that have prefixes and are no members, those longest gone first.
func (n *Node) strangers() (strangers []ids.Host) {
	for id, o := range n.origins {
		if !n.members[id] && o.prefixes > 0 {
			strangers = append(strangers, id)
		}
	}
	slices.SortFunc(strangers, func(a, b ids.Host) int {
		return cmp.Or(cmp.Compare(n.origins[a].leftAt, n.origins[b].leftAt), cmp.Compare(a, b))
	})
	return strangers
}

// askForRest has the neighbours send a member's partial pages again, once one of them would fit.
func (n *Node) askForRest(id ids.Host, o *origin) {
	if len(o.partial) == 0 || o.need == 0 || n.now < o.askAt || !n.members[id] || o.need > n.roomFor(id) {
		return
	}
	for number := range o.partial {
		o.partial[number] = 0
	}
	o.need = 0
	o.askAt = n.now + askEvery
	n.tellAll(id)
}

// Refused lists the members of which some prefixes are missing, since there is no room for them
// here, or at the nodes that they come through.
func (n *Node) Refused() (refused []ids.Host) {
	for id, o := range n.origins {
		if n.members[id] && len(o.partial) > 0 {
			refused = append(refused, id)
		}
	}
	slices.Sort(refused)
	return refused
}
