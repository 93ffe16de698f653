package announce

import (
	"cmp"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// batchSize bounds the pages that are on their way over a link. The channel also carries
// plan changes, which must not wait behind a million prefixes.
const batchSize = 32 << 10

type link struct {
	greeted bool                // the neighbour has said what it has
	theirs  map[ids.Host]uint64 // the versions that it has reached, or soon will
	waiting bool                // for its receipt of the last pages

	// What it has yet to hear.
	greet   bool
	receipt bool
	tell    map[ids.Host]bool
}

// Open starts on a new channel, in place of any before.
func (n *Node) Open(id ids.Link) {
	l := &link{greet: true, theirs: map[ids.Host]uint64{}, tell: map[ids.Host]bool{}}
	for origin, o := range n.origins {
		if o.version > 0 {
			l.tell[origin] = true
		}
	}
	n.links[id] = l
}

// Close forgets a channel.
func (n *Node) Close(id ids.Link) { delete(n.links, id) }

func (n *Node) tellAll(origin ids.Host) {
	for _, l := range n.links {
		l.tell[origin] = true
	}
}

// Receive takes a message that has passed Decode.
func (n *Node) Receive(now time.Duration, id ids.Link, m *Message) {
	n.now = now
	l := n.links[id]
	if l == nil {
		return
	}
	l.greeted = true
	l.waiting = l.waiting && !m.Receipt
	l.receipt = l.receipt || len(m.Updates) > 0
	for _, have := range m.Have {
		l.theirs[have.Origin] = have.Version
		if have.Origin == n.Self {
			n.hearOfSelf(have.Version)
		}
	}
	for _, u := range m.Updates {
		last := u.Pages[len(u.Pages)-1].Version
		l.theirs[u.Origin] = max(l.theirs[u.Origin], last)
		if u.Origin == n.Self {
			n.hearOfSelf(last)
		} else if !n.take(u) {
			l.tell[u.Origin] = true
		}
	}
}

// take reports whether an update follows on from what the node has.
func (n *Node) take(u Update) (follows bool) {
	if _, refused := n.refused[u.Origin]; refused || n.origins[u.Origin] == nil && len(n.origins) >= maxOrigins {
		return true
	}
	o := n.origin(u.Origin)
	if u.After > o.version {
		return false
	}
	for _, p := range u.Pages {
		if p.Version <= o.version {
			continue
		}
		n.setPage(u.Origin, p.Number, &page{version: p.Version, keys: p.keys, floor: p.Floor})
		if p.Number == floorPage {
			n.voidBelow(u.Origin, p.Floor)
		}
	}
	if n.held > n.MaxHeld {
		n.forget(u.Origin)
		n.refused[u.Origin] = n.now + refuseFor
	}
	return true
}

func (n *Node) voidBelow(id ids.Host, floor uint64) {
	for number, p := range n.origins[id].pages {
		if p.version < floor {
			n.setPage(id, number, nil)
		}
	}
}

// flush sends the neighbour one message, if anything is due to it.
func (n *Node) flush(id ids.Link, l *link) {
	m := &Message{Receipt: l.receipt}
	for _, origin := range sortedKeys(l.tell) {
		have := Have{Origin: origin}
		if o := n.origins[origin]; o != nil {
			have.Version = o.version
		}
		m.Have = append(m.Have, have)
	}
	if l.greeted && !l.waiting {
		m.Updates = n.updatesFor(l)
		l.waiting = len(m.Updates) > 0
	}
	if l.greet || m.Receipt || len(m.Have) > 0 || len(m.Updates) > 0 {
		n.Send(id, m)
	}
	l.greet = false
	l.receipt = false
	clear(l.tell)
}

// behind lists the members of which a neighbour lacks something, those with the fewest prefixes first.
func (n *Node) behind(l *link) (origins []ids.Host) {
	for id, o := range n.origins {
		if n.members[id] && o.version > l.theirs[id] {
			origins = append(origins, id)
		}
	}
	slices.SortFunc(origins, func(a, b ids.Host) int {
		return cmp.Or(cmp.Compare(n.origins[a].prefixes, n.origins[b].prefixes), cmp.Compare(a, b))
	})
	return origins
}

func (n *Node) updatesFor(l *link) (updates []Update) {
	room := batchSize
	for _, id := range n.behind(l) {
		if room <= 0 {
			break
		}
		u := n.origins[id].update(id, l.theirs[id], &room)
		l.theirs[id] = u.Pages[len(u.Pages)-1].Version
		updates = append(updates, u)
	}
	return updates
}

// after lists the pages that are newer than a version, oldest first.
func (o *origin) after(version uint64) (newer []Page) {
	for number, p := range o.pages {
		if p.version > version {
			newer = append(newer, Page{Number: number, Version: p.version, Floor: p.floor, keys: p.keys})
		}
	}
	slices.SortFunc(newer, func(a, b Page) int { return cmp.Compare(a.Version, b.Version) })
	return newer
}

// update packs the first of them, until they have used up some room.
func (o *origin) update(id ids.Host, after uint64, room *int) Update {
	const overhead = 16
	u := Update{Origin: id, After: after}
	for _, p := range o.after(after) {
		if *room <= 0 {
			break
		}
		p.pack()
		*room -= overhead + len(p.Prefixes)
		u.Pages = append(u.Pages, p)
	}
	return u
}

// Quiet reports whether all has been reported, and every neighbour has all that this node has.
func (n *Node) Quiet() bool {
	for _, l := range n.links {
		if !l.greeted || l.waiting {
			return false
		}
	}
	return len(n.unshown) == 0
}
