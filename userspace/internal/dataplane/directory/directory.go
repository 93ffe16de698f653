// Package directory knows which gateways each prefix lies behind, and chooses among them for every
// table that a node holds. Prefixes that have the same gateways share a set, so a gateway's death
// or a new table costs a write for each set, however many prefixes there are.
package directory

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// MaxPrefixes is the most that a directory holds.
const MaxPrefixes = 2_000_000

// A Kernel holds the first level of the directory.
type Kernel interface {
	Put(prefix netip.Prefix, set uint32) error
	Delete(prefix netip.Prefix)
}

// A Policy limits what a host takes from other nodes.
type Policy struct {
	Accept      []netip.Prefix // if there are any, a prefix must lie in one
	MaxPrefixes int
	OneExit     bool // a default route is taken only from the gateway that SetExit names
}

// Accepts reports whether the host takes a prefix, room permitting.
func (p Policy) Accepts(prefix netip.Prefix) bool {
	inside := func(outer netip.Prefix) bool { return cidr.Covers(outer, prefix) }
	return cidr.Check(prefix) == nil && (len(p.Accept) == 0 || slices.ContainsFunc(p.Accept, inside))
}

// A Config describes a directory.
type Config struct {
	Policy
	Self    ids.Host
	Kernel  Kernel
	MaxSets int
	// Route says whether the host's kernel should hand a prefix to Spinney. It must not block.
	Route func(key cidr.Key, wanted bool)
	// Chosen says that Watched may have changed. It must not block.
	Chosen func()
}

// A Directory is safe for concurrent use.
type Directory struct {
	Config

	mu       sync.Mutex
	prefixes map[cidr.Key]uint32 // those that the kernel has, and their sets
	waiting  map[cidr.Key]uint32 // those that it has no room for
	sets     sets
	views    map[*View]bool
	dead     map[ids.Host]bool
	exit     exit
	filtered int
	failure  error // the kernel's latest refusal
}

// New returns an empty directory.
func New(config Config) *Directory {
	return &Directory{
		Config: config, sets: sets{room: uint32(config.MaxSets)},
		prefixes: map[cidr.Key]uint32{}, waiting: map[cidr.Key]uint32{}, views: map[*View]bool{},
	}
}

// A Change says which prefixes a gateway has gained and lost, and which have only changed their rank.
type Change struct {
	Gateway                  ids.Host
	Added, Removed, Reranked []cidr.Key
	Rank                     func(cidr.Key) cidr.Rank // of those that it has
}

// Announce is Apply for a gateway whose prefixes have no ranks.
func (d *Directory) Announce(gateway ids.Host, added, removed []cidr.Key) {
	d.Apply(Change{Gateway: gateway, Added: added, Removed: removed, Rank: func(cidr.Key) cidr.Rank { return 0 }})
}

// Apply takes a change.
func (d *Directory) Apply(c Change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, key := range c.Removed {
		if !d.change(Offer{Gateway: c.Gateway}, key, false) {
			d.filtered--
		}
	}
	d.admit(len(c.Removed))
	for _, key := range c.Added {
		if !d.change(Offer{c.Gateway, c.Rank(key)}, key, true) {
			d.filtered++
		}
	}
	for _, key := range c.Reranked {
		d.change(Offer{c.Gateway, c.Rank(key)}, key, true)
	}
}

func (d *Directory) change(offer Offer, key cidr.Key, added bool) (accepted bool) {
	if offer.Gateway != d.Self && !d.Accepts(key.Prefix()) {
		return false
	}
	if !d.passesOver(offer, key, added) {
		d.step(offer, key, added)
	}
	return true
}

// step gives a prefix one gateway more or less, or another rank for it.
func (d *Directory) step(offer Offer, key cidr.Key, added bool) {
	old, held := d.prefixes[key]
	if !held {
		old = d.waiting[key]
	}
	if set := d.sets.step(old, offer, added); set != old {
		d.move(key, old, set, held)
	}
}

func (d *Directory) move(key cidr.Key, old, set uint32, held bool) {
	if d.sets.use(set) {
		d.chooseEverywhere(set)
	}
	d.place(key, set, held)
	d.sets.release(old)
}

// place gives a prefix its set: in the kernel, if there is room.
func (d *Directory) place(key cidr.Key, set uint32, held bool) {
	delete(d.waiting, key)
	fits := set != noSet && int(set) < d.MaxSets && (held || len(d.prefixes) < d.MaxPrefixes)
	if fits {
		err := d.Kernel.Put(key.Prefix(), set)
		if err == nil {
			d.prefixes[key] = set
			d.Route(key, !d.sets.has(set, d.Self))
			return
		}
		d.failure = err
	}
	if set != noSet {
		d.waiting[key] = set
	}
	if !held {
		return
	}
	delete(d.prefixes, key)
	d.Route(key, false)
	d.Kernel.Delete(key.Prefix())
}

// admit gives room that has come free to prefixes that wait, and tries a bounded number.
func (d *Directory) admit(tries int) {
	for key, set := range d.waiting {
		if tries == 0 || len(d.prefixes) >= d.MaxPrefixes {
			return
		}
		tries--
		d.move(key, set, d.sets.numberOf(d.sets.gateways(set)), false)
	}
}

// Counts are the sizes of a directory.
type Counts struct {
	Prefixes int // in use
	Filtered int // announcements that the policy does not accept
	Refused  int // for want of room
	Trouble  error
}

// Counts returns them.
func (d *Directory) Counts() Counts {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := Counts{Prefixes: len(d.prefixes), Filtered: d.filtered, Refused: len(d.waiting)}
	switch {
	case c.Refused == 0:
		d.failure = nil
	case c.Prefixes >= d.MaxPrefixes:
		c.Trouble = fmt.Errorf("the directory is at its limit, of %d", d.MaxPrefixes)
	case d.failure != nil:
		c.Trouble = d.failure
	default:
		c.Trouble = errors.New("the prefixes have too many different sets of gateways")
	}
	return c
}

// A Route is a prefix and its gateways, which it shares with others.
type Route struct {
	Key      cidr.Key
	Gateways []Offer
}

// Routes visits the prefixes in order, as they were when it began.
func (d *Directory) Routes(visit func(Route) error) error {
	type entry struct {
		key cidr.Key
		set uint32
	}
	d.mu.Lock()
	prefixes := maps.Clone(d.prefixes) // far quicker than a loop, and a plan change may be waiting
	sets := slices.Clone(d.sets.all)
	d.mu.Unlock()
	entries := make([]entry, 0, len(prefixes))
	for key, set := range prefixes {
		entries = append(entries, entry{key, set})
	}
	slices.SortFunc(entries, func(a, b entry) int { return cidr.Compare(a.key, b.key) })
	for _, e := range entries {
		if err := visit(Route{e.key, sets[e.set].gateways}); err != nil {
			return err
		}
	}
	return nil
}
