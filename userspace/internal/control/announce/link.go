package announce

import (
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Neighbour is who is at the far end of a channel.
type Neighbour struct {
	Host        ids.Host
	Certificate *identity.Certificate // nil if it is of release 71a799c
}

func (n Neighbour) isLeaf() bool { return n.Certificate != nil && n.Certificate.Leaf }

type link struct {
	Neighbour
	refusal   error // of the latest page that was not believed
	refusedAt time.Duration

	greeted bool // the neighbour has said what it has
	// theirs has an entry for any origin that this node knows, and for others only while it has
	// fewer than maxOrigins. Without one, the neighbour may be sent pages that it has already.
	theirs       map[ids.Host]progress
	waiting      bool // for its receipt of the last updates
	waitingAhead bool // likewise. One that knows no partial pages never sends it, and so gets no more.

	batches uint64 // that have been filled
	// amid has the origins of which it has said that more is to come, and when it did.
	amid map[ids.Host]time.Duration

	// What it has yet to hear.
	greet        bool
	receipt      bool
	aheadReceipt bool
	// tell is bounded as theirs is, and every Poll empties it. An origin that finds no room is
	// asked for at its next update, or when it becomes a member.
	tell map[ids.Host]bool
}

// A progress is how far a neighbour has got with an origin, or soon will have.
type progress struct {
	whole   uint64 // in whole pages
	ahead   uint64 // counting partial ones too
	drained uint64 // no page lies above whole and up to this version
	turn    uint64 // the batch that the origin has filled, if that was its last
}

// Open starts on a new channel, in place of any before.
func (n *Node) Open(id ids.Link, neighbour Neighbour) {
	l := &link{Neighbour: neighbour, greet: true, theirs: map[ids.Host]progress{}, tell: map[ids.Host]bool{}}
	l.amid = map[ids.Host]time.Duration{}
	for origin, o := range n.origins {
		if o.version > 0 {
			l.tell[origin] = true
		}
	}
	n.links[id] = l
}

// Close forgets a channel.
func (n *Node) Close(id ids.Link) { delete(n.links, id) }

// tellAll has every neighbour send what lies beyond the version that this node has whole.
func (n *Node) tellAll(origin ids.Host) {
	for _, l := range n.links {
		l.tell[origin] = true
	}
}

func (n *Node) forgetProgress(origin ids.Host) {
	for _, l := range n.links {
		delete(l.theirs, origin)
		delete(l.amid, origin)
	}
}

// sendAheadAgain is for a partial page, which can change while its version stays.
func (n *Node) sendAheadAgain(origin ids.Host, version uint64) {
	for _, l := range n.links {
		if theirs := l.theirs[origin]; theirs.ahead >= version {
			theirs.ahead = version - 1
			l.theirs[origin] = theirs
		}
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
	l.waitingAhead = l.waitingAhead && !m.AheadReceipt
	l.receipt = l.receipt || len(m.Updates) > 0
	l.aheadReceipt = l.aheadReceipt || len(m.Ahead) > 0
	for _, have := range m.Have {
		if have.Origin == n.Self {
			n.hearOfSelfFrom(l, have.Version)
		}
		n.note(l, have.Origin, progress{whole: have.Version, turn: l.theirs[have.Origin].turn})
	}
	for _, u := range m.Updates {
		n.receiveUpdate(l, u)
		if theirs := l.theirs[u.Origin]; u.last() > theirs.whole {
			theirs.whole = u.last()
			n.note(l, u.Origin, theirs)
		}
	}
	for _, u := range m.Ahead {
		n.receiveUpdate(l, u)
	}
}

// note takes a neighbour's word of its progress. A high version that this node has not reached is
// no reason to stop sending, since it may never be reached.
func (n *Node) note(l *link, origin ids.Host, theirs progress) {
	if theirs.whole >= highVersion && theirs.whole > n.versionOf(origin) {
		return
	}
	if _, noted := l.theirs[origin]; noted || n.origins[origin] != nil || len(l.theirs) < maxOrigins {
		l.theirs[origin] = theirs
	}
}

// hearOfSelfFrom takes a version that nobody has signed. If this node ever issued it, its page will come.
func (n *Node) hearOfSelfFrom(l *link, version uint64) {
	if !n.Notary.TakesWordOf(l.Certificate) {
		version = min(version, 1)
	}
	n.hearOfSelf(version)
}

func (n *Node) receiveUpdate(l *link, u Update) {
	defer n.noteTransfer(l, u.Origin, u.Goal != 0)
	if !n.Notary.TakesWordOf(l.Certificate) {
		u.Goal = 0 // nobody has signed it, and the sum tells as much
	}
	u.Pages = n.believed(l, u)
	switch {
	case len(u.Pages) == 0:
	case u.Origin == n.Self:
		n.hearOfSelf(u.last())
	case !n.believes(u.Origin, u.last()):
	case u.After <= n.versionOf(u.Origin):
		n.take(u)
	case n.origins[u.Origin] != nil || n.members[u.Origin] || len(l.tell) < maxOrigins:
		l.tell[u.Origin] = true
	default:
		n.turnedAway = true
	}
}

// Quiet reports whether all has been reported, and every neighbour has all that this node has whole.
func (n *Node) Quiet() bool {
	for _, l := range n.links {
		if !l.greeted || l.waiting {
			return false
		}
	}
	return len(n.unshown) == 0
}
