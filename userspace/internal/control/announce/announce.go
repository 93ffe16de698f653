// Package announce spreads the prefixes of a joined network's nodes, apart from its plans.
//
// A node is the origin of its own prefixes, and hashes them into pages. Each time a page changes, it
// gets the origin's next version. Neighbours tell each other the version that they have reached of each
// origin, and send the pages that are newer, oldest first (van Renesse et al.'s Scuttlebutt). So a change
// costs one page, and a transfer that is cut goes on where it stopped.
//
// A node with no room for a page's additions keeps it as a partial page, which follows only the
// withdrawals (take.go, room.go). Versions that run out start again from the bottom (spent.go).
// A floor page ends what an earlier run of the origin left (void.go).
// Origins sign their pages (proof.go), and a page that a relay leaves out is missed (gaps.go).
// A revocation ends the pages of its key (revoked.go).
// A page also says which of its prefixes are backups, or cannot be forwarded to (ranks.go).
//
// A Node has no sockets and no clock. Its owner tells it what has happened, and then calls Poll.
package announce

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// MaxOwn is the most prefixes that one node announces.
	MaxOwn = 2_000_000
	// MaxHeld is the most that a node keeps and passes on, of all origins together.
	MaxHeld = 4 * MaxOwn

	pages = 4096
	// floorPage has no prefixes. It voids the pages that an earlier run of the origin's agent left.
	floorPage = pages
	// forgetAfter is how long the prefixes of a node that has gone are kept for its return.
	forgetAfter = 10 * time.Minute
)

// A Config says which node to be.
type Config struct {
	Self ids.Host
	// Start is above every version that an earlier run has used, as the time since boot is.
	Start   uint64
	MaxOwn  int
	MaxHeld int
	Notary  *notary.Notary
	Send    func(ids.Link, *Message)
	// Rank gives that of an own prefix. After a change, Set the prefix again or call ReviewRanks.
	Rank func(cidr.Key) cidr.Rank
}

// A Node is one member's part of the protocol.
type Node struct {
	Config
	now     time.Duration
	origins map[ids.Host]*origin
	members map[ids.Host]bool // of the active plan; only their prefixes are used and passed on
	links   map[ids.Link]*link
	unshown []ids.Host // that have pages which NextChange has yet to report; each at most once
	changes uint64

	unreviewed []uint16 // own pages whose ranks may be out of date

	held        int    // prefixes
	ofStrangers int    // those of them whose origins are no members
	turnedAway  bool   // an origin has been, for want of room
	ordinary    uint64 // the next own version, had no neighbour's word ever raised it
	sum         uint64 // of the own pages' weights

	checked     bool // the pages have been, against the revocations with this digest
	revocations uint64
}

type origin struct {
	version  uint64
	pages    map[uint16]*page
	prefixes int
	leftAt   time.Duration // when it was last a member, or first heard of
	shortfall
	recovery
	leftovers
	audit

	shown   map[uint16]page // as NextChange has reported them
	unshown map[uint16]bool
}

// A page does not change once it is made.
type page struct {
	version uint64
	wholeAt uint64     // the last version whose additions it has
	keys    []cidr.Key // in order
	ranks   *ranks     // or nil
	floor   uint64     // of the floorPage: the first version that counts
	proof   *Proof     // or nil
}

func (p *page) isPartial() bool { return p.wholeAt < p.version }

// New makes a node that is alone, and announces nothing.
func New(config Config) *Node {
	n := &Node{
		Config:   config,
		origins:  map[ids.Host]*origin{},
		members:  map[ids.Host]bool{config.Self: true},
		links:    map[ids.Link]*link{},
		ordinary: max(config.Start, 1),
	}
	if n.Rank == nil {
		n.Rank = func(cidr.Key) cidr.Rank { return 0 }
	}
	n.origin(n.Self)
	return n
}

func (n *Node) versionOf(id ids.Host) uint64 {
	if o := n.origins[id]; o != nil {
		return o.version
	}
	return 0
}

func (n *Node) origin(id ids.Host) *origin {
	o := n.origins[id]
	if o == nil {
		o = &origin{
			pages:   map[uint16]*page{},
			shown:   map[uint16]page{},
			unshown: map[uint16]bool{},
			leftAt:  n.now,
		}
		o.partial = map[uint16]int{}
		n.origins[id] = o
	}
	return o
}

func (o *origin) keysOf(number uint16) []cidr.Key {
	if p := o.pages[number]; p != nil {
		return p.keys
	}
	return nil
}

// setPage replaces a page, or removes it with nil.
func (n *Node) setPage(id ids.Host, number uint16, p *page) {
	o := n.origin(id)
	before := len(o.keysOf(number))
	delete(o.pages, number)
	delete(o.partial, number)
	if p != nil {
		o.pages[number] = p
		if p.version >= o.version {
			o.version = p.version
			o.newest = p.proof
		}
	}
	growth := len(o.keysOf(number)) - before
	o.prefixes += growth
	n.held += growth
	if !n.members[id] {
		n.ofStrangers += growth
	}
	n.changes++
	n.touch(id, number)
}

func pageOf(key cidr.Key) uint16 {
	var bytes [17]byte
	hash := fnv.New32a()
	_, _ = hash.Write(key.Append(bytes[:0]))
	sum := hash.Sum32()
	return uint16((sum ^ sum>>16) % pages)
}

// Has reports whether this node announces a prefix.
func (n *Node) Has(key cidr.Key) bool {
	_, found := slices.BinarySearchFunc(n.origin(n.Self).keysOf(pageOf(key)), key, cidr.Compare)
	return found
}

// Own is the number of prefixes that this node announces.
func (n *Node) Own() int { return n.origin(n.Self).prefixes }

// Set announces prefixes, or withdraws them. It returns those that are past MaxOwn.
func (n *Node) Set(changes map[cidr.Key]bool) (refused []cidr.Key) {
	own := n.origin(n.Self)
	count := own.prefixes
	edited := map[uint16][]cidr.Key{}
	rankChanged := map[uint16]bool{}
	for _, adding := range []bool{false, true} {
		for key, wanted := range changes {
			if wanted != adding {
				continue
			}
			number := pageOf(key)
			keys, copied := edited[number]
			if !copied {
				keys = own.keysOf(number)
			}
			at, found := slices.BinarySearchFunc(keys, key, cidr.Compare)
			switch {
			case found && wanted && n.isMisranked(number, key):
				rankChanged[number] = true
				continue
			case found == wanted:
				continue
			case wanted && count >= n.MaxOwn:
				refused = append(refused, key)
				continue
			case !copied:
				keys = append(make([]cidr.Key, 0, len(keys)+8), keys...)
			}
			if wanted {
				edited[number] = slices.Insert(keys, at, key)
				count++
			} else {
				edited[number] = slices.Delete(keys, at, at+1)
				count--
			}
		}
	}
	for number := range rankChanged {
		if _, copied := edited[number]; !copied {
			edited[number] = own.keysOf(number)
		}
	}
	for _, number := range sortedKeys(edited) {
		n.issue(number, &page{keys: edited[number]})
	}
	return refused
}

// Split divides many changes into parts that Set takes quickly, and that touch each page once. It
// calls pause now and then.
func Split(changes map[cidr.Key]bool, pause func()) []map[cidr.Key]bool {
	const size = 512
	parts := make([]map[cidr.Key]bool, 1+len(changes)/size)
	for i := range parts {
		parts[i] = map[cidr.Key]bool{}
	}
	done := 0
	for key, wanted := range changes {
		parts[int(pageOf(key))%len(parts)][key] = wanted
		done++
		if done%size == 0 {
			pause()
		}
	}
	return parts
}

func (n *Node) issue(number uint16, p *page) {
	p.version = max(n.origin(n.Self).version+1, n.Start)
	p.wholeAt = p.version
	p.ranks = n.rankAll(p.keys)
	n.ordinary++
	n.sign(number, p)
	n.setPage(n.Self, number, p)
}

// issueFloor comes after the first pages of a run, so that a restart withdraws nothing that it
// still announces. A node that has never announced anything needs none, and costs the others nothing.
func (n *Node) issueFloor() {
	if n.origin(n.Self).pages[floorPage] == nil {
		n.issue(floorPage, &page{floor: n.Start})
	}
}

// SetMembers names the nodes of the active plan.
func (n *Node) SetMembers(now time.Duration, members map[ids.Host]bool) {
	n.now = now
	before := n.members
	n.members = members
	n.members[n.Self] = true
	n.ofStrangers = 0
	for _, id := range sortedKeys(n.origins) {
		if !members[id] {
			n.ofStrangers += n.origins[id].prefixes
		}
		if before[id] == members[id] {
			continue
		}
		n.origins[id].leftAt = now
		for number := range n.origins[id].pages {
			n.touch(id, number)
		}
	}
	for id, member := range members {
		if n.turnedAway && member && !before[id] {
			n.tellAll(id) // its pages may have come too early
		}
	}
}

// Poll does what is due. It must follow every other call, and come at least once a second.
func (n *Node) Poll(now time.Duration) {
	n.now = now
	n.dropRevoked()
	if len(n.origin(n.Self).pages) > 0 {
		n.issueFloor()
	}
	for id, o := range n.origins {
		n.pollRecovery(id, o)
		n.sweep(id, o)
		n.askForRest(id, o)
		n.auditIfDue(id, o)
		switch {
		case n.members[id] || now-o.leftAt <= forgetAfter:
		case len(o.pages) > 0:
			n.forget(id)
		case len(o.unshown) == 0 && o.waryUntil == 0:
			delete(n.origins, id)
			n.forgetProgress(id)
		}
	}
	for _, id := range sortedKeys(n.links) {
		n.flush(id, n.links[id])
	}
}

func (n *Node) forget(id ids.Host) {
	o := n.origins[id]
	for number := range o.pages {
		n.setPage(id, number, nil)
	}
	if o.version >= highVersion {
		n.forgetProgress(id) // or no lapse would
	}
	o.version = 0
	o.resetAt = 0
	o.leftovers = leftovers{}
	o.audit = audit{}
	n.tellAll(id)
}

// Few returns an origin's prefixes in order, unless it has more than some.
func (n *Node) Few(id ids.Host, most int) (keys []cidr.Key) {
	if o := n.origins[id]; o != nil && o.prefixes <= most {
		for _, p := range o.pages {
			keys = append(keys, p.keys...)
		}
	}
	slices.SortFunc(keys, cidr.Compare)
	return keys
}
