// Package direct decides when to call whom, for links between members that may both be behind NAT.
//
// Each learns its outer address from the neighbours that hear it, and offers that in its record. When an
// offer changes, both ends hear of it at about the same time. Each then opens its own NAT, and a moment
// later says hello. The package has no sockets and no clock.
package direct

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// lead is how long the far end has to open its NAT. A hello that came sooner could take the port that it needs.
	lead = 300 * time.Millisecond
	// An attempt lasts this long.
	patience = 10 * time.Second
	// Between attempts both ends are silent for long enough that a NAT forgets them.
	leastPause = 2 * time.Minute
	mostPause  = 16 * time.Minute
)

// A Member is one that can be reached through the network.
type Member struct {
	Host ids.Host
	Name string
	Leaf bool // whose wishes do not count, or it could have every member call it
	Offer
}

// A Call is for one address, by one of this host's uplinks or "".
type Call struct {
	Uplink string
	To     netip.AddrPort
}

// A Situation is what the calls depend on.
type Situation struct {
	Members    []Member // the others
	Uplinks    []string // by which this host calls
	Addresses  []Address
	Links      map[ids.Link]bool // that the host has, and whether each works
	Neighbours map[ids.Host]bool // to which one works
	Room       int               // for more
}

type attempt struct {
	name    string
	calls   []Call
	terms   string // both offers, as they were when it began
	began   time.Duration
	punched bool
}

func (a *attempt) hasFailed(now time.Duration) bool { return now >= a.began+patience }

// A Caller is one host's side.
type Caller struct {
	self     Member
	wishers  map[ids.Host]bool // that want a link to this host
	linked   map[string]bool   // the wanted members that have one
	leftOut  []string
	attempts map[ids.Link]*attempt
	pause    time.Duration
	retryAt  time.Duration // or 0
}

// New takes a member with nothing but patterns in its Offer.
func New(self Member) *Caller { return &Caller{self: self, pause: leastPause} }

// Offer returns what the host's record should say.
func (c *Caller) Offer() Offer { return c.self.Offer }

// IsWantedBy reports whether a member's record asks for a link to this host.
func (c *Caller) IsWantedBy(host ids.Host) bool { return c.wishers[host] }

// Update begins an attempt for each link that is wanted and does not work, unless the same has been tried.
func (c *Caller) Update(now time.Duration, s Situation) {
	wanted := c.choose(s.Members)
	c.self.Addresses = nil
	if len(wanted) > 0 {
		c.self.Addresses = s.Addresses[:min(len(s.Addresses), MaxAddresses)]
	}
	before := c.attempts
	c.attempts = map[ids.Link]*attempt{}
	c.linked = map[string]bool{}
	c.leftOut = nil
	for _, m := range wanted {
		c.linked[m.Name] = s.Neighbours[m.Host]
		ways := c.waysTo(m, s.Uplinks)
		for _, id := range slices.Sorted(maps.Keys(ways)) {
			works, exists := s.Links[id]
			switch {
			case works:
				continue
			case !exists && s.Room <= 0:
				c.leftOut = append(c.leftOut, m.Name)
				continue
			case !exists:
				s.Room--
			case before[id] == nil: // it has worked, so it is worth trying soon
				c.pause = leastPause
				c.retryAt = 0
			}
			a := &attempt{name: m.Name, calls: ways[id], began: now}
			a.terms = fmt.Sprint(c.self.Round, c.self.Addresses, m.Round, m.Addresses)
			if earlier := before[id]; earlier != nil && earlier.terms == a.terms {
				a = earlier
			}
			c.attempts[id] = a
		}
	}
}

// choose returns the members that this host wants a link to, or that want one to it, by name.
func (c *Caller) choose(members []Member) (wanted []Member) {
	c.wishers = map[ids.Host]bool{}
	for _, m := range members {
		if !m.Leaf && m.Wants(c.self.Name) {
			c.wishers[m.Host] = true
		}
		if c.wishers[m.Host] || c.self.Wants(m.Name) {
			wanted = append(wanted, m)
		}
	}
	slices.SortFunc(wanted, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return wanted
}

// waysTo sorts the calls to a member by the link that each would make. One that offers no address may still call.
func (c *Caller) waysTo(m Member, uplinks []string) map[ids.Link][]Call {
	ways := map[ids.Link][]Call{}
	for _, uplink := range uplinks {
		own := ids.End{Host: c.self.Host, Interface: uplink}
		for _, address := range m.Addresses {
			if address.IsCallable() {
				id := ids.LinkBetween(own, ids.End{Host: m.Host, Interface: address.Uplink}, address.At.Addr().Is6())
				ways[id] = append(ways[id], Call{uplink, address.At})
			}
		}
		if len(m.Addresses) == 0 {
			ways[ids.LinkBetween(own, ids.End{Host: m.Host}, false)] = nil
		}
	}
	return ways
}

// Due is what Poll has to say.
type Due struct {
	Punches []Call // to send once
	Hellos  []Call // to keep sending, in place of the last
	Next    time.Duration
}

// Poll must follow Update. If it changes the Offer, Update must follow in turn.
func (c *Caller) Poll(now time.Duration) (due Due) {
	due.Next = now + time.Hour
	failing := false
	for _, id := range slices.Sorted(maps.Keys(c.attempts)) {
		a := c.attempts[id]
		if !a.punched {
			due.Punches = append(due.Punches, a.calls...)
			a.punched = true
		}
		switch {
		case now < a.began+lead:
			due.Next = min(due.Next, a.began+lead)
		case !a.hasFailed(now):
			due.Hellos = append(due.Hellos, a.calls...)
			due.Next = min(due.Next, a.began+patience)
		default:
			failing = failing || len(a.calls) > 0
		}
	}
	c.planRetry(now, failing)
	due.Next = min(due.Next, cmp.Or(c.retryAt, due.Next))
	return due
}

func (c *Caller) planRetry(now time.Duration, failing bool) {
	switch {
	case len(c.attempts) == 0:
		c.pause = leastPause
		c.retryAt = 0
	case !failing:
		c.retryAt = 0
	case c.retryAt == 0:
		c.retryAt = now + c.pause
	case now >= c.retryAt:
		c.self.Round++
		c.pause = min(2*c.pause, mostPause)
		c.retryAt = 0
	}
}

// HasGivenUp reports whether a link has been called for in vain, and both ends should fall silent.
func (c *Caller) HasGivenUp(now time.Duration, id ids.Link) bool {
	a := c.attempts[id]
	return a != nil && a.hasFailed(now)
}

// Failures are the wanted members that have no link, by name.
type Failures struct {
	Unheard   []string // though they were called
	NoAddress []string
	LeftOut   []string // for want of room
}

// Failures leaves out the attempts that are under way.
func (c *Caller) Failures(now time.Duration) (f Failures) {
	for _, a := range c.attempts {
		switch {
		case c.linked[a.name] || !a.hasFailed(now):
		case len(a.calls) == 0:
			f.NoAddress = append(f.NoAddress, a.name)
		default:
			f.Unheard = append(f.Unheard, a.name)
		}
	}
	once := func(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
	return Failures{once(f.Unheard), once(f.NoAddress), once(c.leftOut)}
}
