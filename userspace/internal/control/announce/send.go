package announce

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// batchSize bounds the pages in a message, and the next waits for its receipt. The channel also
// carries plan changes, which must not wait behind a million prefixes.
const batchSize = 32 << 10

// flush sends the neighbour what is due to it. That is one message, unless no list could hold it.
func (n *Node) flush(id ids.Link, l *link) {
	m := &Message{Have: n.haves(l), Receipt: l.receipt, AheadReceipt: l.aheadReceipt}
	for len(m.Have) > maxOrigins {
		n.Send(id, &Message{Have: m.Have[:maxOrigins]})
		m.Have = m.Have[maxOrigins:]
	}
	if l.greeted && !l.waiting {
		n.addPages(l, m)
	}
	if l.greet || !m.isEmpty() {
		n.Send(id, m)
	}
	l.greet = false
	l.receipt = false
	l.aheadReceipt = false
	clear(l.tell)
}

func (n *Node) haves(l *link) (haves []Have) {
	for _, id := range sortedKeys(l.tell) {
		have := Have{Origin: id}
		if o := n.origins[id]; o != nil && !o.askingForAll {
			have.Version = o.whole()
		}
		haves = append(haves, have)
	}
	return haves
}

// addPages gives whole pages the first call on the room.
func (n *Node) addPages(l *link, m *Message) {
	room := batchSize
	behind := n.behind(l)
	for _, id := range behind {
		if u := n.origins[id].nextWhole(id, l, &room); len(u.Pages) > 0 {
			m.Updates = append(m.Updates, u)
			l.noteTurn(id, room <= 0)
		}
	}
	l.waiting = len(m.Updates) > 0
	if l.waitingAhead {
		return
	}
	for _, id := range behind {
		if u := n.origins[id].nextAhead(id, l, &room); len(u.Pages) > 0 {
			m.Ahead = append(m.Ahead, u)
		}
	}
	l.waitingAhead = len(m.Ahead) > 0
}

// noteTurn sends an origin that has filled a batch to the back, or one that never rests would starve the others.
func (l *link) noteTurn(id ids.Host, filled bool) {
	theirs := l.theirs[id]
	theirs.turn = 0
	if filled {
		l.batches++
		theirs.turn = l.batches
	}
	l.theirs[id] = theirs
}

// behind lists the members of which a neighbour lacks something, in turn, and else those with the fewest prefixes first.
func (n *Node) behind(l *link) (origins []ids.Host) {
	own := n.Notary.Certificate()
	relays := own == nil || !own.Leaf
	for id, o := range n.origins {
		if n.members[id] && o.version > l.theirs[id].whole && (relays || id == n.Self) {
			origins = append(origins, id)
		}
	}
	slices.SortFunc(origins, func(a, b ids.Host) int {
		return cmp.Or(
			cmp.Compare(l.theirs[a].turn, l.theirs[b].turn),
			cmp.Compare(n.origins[a].prefixes, n.origins[b].prefixes),
			cmp.Compare(a, b))
	})
	return origins
}

// nextWhole stops before the first partial page, so that the neighbour's version stays below it.
func (o *origin) nextWhole(id ids.Host, l *link, room *int) Update {
	theirs := l.theirs[id]
	if *room <= 0 || o.whole() <= max(theirs.whole, theirs.drained) {
		return Update{}
	}
	u := o.update(id, theirs.whole, o.whole(), room)
	if len(u.Pages) > 0 {
		theirs.whole = u.last()
	} else {
		theirs.drained = o.whole()
	}
	l.theirs[id] = theirs
	return u
}

// nextAhead goes on from there.
func (o *origin) nextAhead(id ids.Host, l *link, room *int) Update {
	theirs := l.theirs[id]
	after := max(theirs.whole, theirs.ahead)
	if *room <= 0 || len(o.partial) == 0 || o.version <= after {
		return Update{}
	}
	u := o.update(id, after, o.version, room)
	if len(u.Pages) > 0 {
		theirs.ahead = u.last()
		l.theirs[id] = theirs
	}
	return u
}

// between lists the pages that are newer than one version and no newer than another, oldest first.
func (o *origin) between(after, until uint64) (newer []Page) {
	for number, p := range o.pages {
		if p.version > after && p.version <= until {
			newer = append(newer, p.travelling(number))
		}
	}
	slices.SortFunc(newer, func(a, b Page) int { return cmp.Compare(a.Version, b.Version) })
	return newer
}

// update packs the first of them, until they have used up some room.
func (o *origin) update(id ids.Host, after, until uint64, room *int) Update {
	const overhead, proofSize = 16, 96
	u := Update{Origin: id, After: after}
	if o.version >= spentVersion {
		// A neighbour that took the older pages and ignored these would never get those that they replace.
		after = max(after, spentVersion-1)
	}
	for _, p := range o.between(after, until) {
		if *room <= 0 {
			break
		}
		p.pack()
		*room -= overhead + len(p.Prefixes) + len(p.Backups) + len(p.Unfit)
		if p.Proof != nil {
			*room -= proofSize
		}
		u.Pages = append(u.Pages, p)
		u.Goal = o.goalAfter(p.Version)
	}
	if len(u.Pages) > 0 && u.Pages[0].Proof != nil {
		*room -= len(u.Pages[0].Proof.Author.Certificate)
	}
	u.Pages = withoutRepeatedAuthors(u.Pages)
	return u
}
