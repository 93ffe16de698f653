package mesh

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// On a switch every host is every other's neighbour, and plain flooding would send each record
// over every link. So a node leaves out the neighbours that others will tell. That is only a
// guess, made from records that may be out of date. Once things are quiet, it therefore compares
// fingerprints with those neighbours, and they ask for what they lack.

// relays is how many common neighbours pass a record on to a host that its sender cannot tell.
const relays = 2

// talkers lists the hosts that a record has channels to, in order.
func (r *Record) talkers() []ids.Host {
	if r.peers == nil {
		r.peers = make([]ids.Host, 0, len(r.Links))
		for _, a := range r.Links {
			if !a.Silent {
				r.peers = append(r.peers, a.Peer)
			}
		}
		slices.Sort(r.peers)
		r.peers = slices.Compact(r.peers)
	}
	return r.peers
}

func (r *Record) talksTo(host ids.Host) bool {
	_, found := slices.BinarySearch(r.talkers(), host)
	return found
}

// hearsFrom reports whether the neighbour on a link has a channel of its own to a host.
func (n *Node) hearsFrom(l *link, host ids.Host) bool {
	known := n.records[host]
	return l.recent && known != nil && !known.leaf && known.talksTo(l.peer)
}

// othersTell reports whether a neighbour will get a record anyway, which has come from a sender.
func (n *Node) othersTell(l *link, r *Record, sender ids.Host) bool {
	if n.hearsFrom(l, r.host()) || n.hearsFrom(l, sender) {
		return true
	}
	from := n.records[sender]
	to := n.records[l.peer]
	if !l.recent || from == nil || from.leaf || to == nil {
		return false
	}
	earlier := 0
	for _, relay := range from.talkers() {
		if relay < n.Self && to.talksTo(relay) && !n.isLeafHost(relay) {
			earlier++
		}
	}
	return earlier >= relays
}

// comparison says when to compare fingerprints.
type comparison struct {
	due, latest time.Duration
}

// leaveOut notes that a neighbour has not been sent a record.
func (n *Node) leaveOut(l *link) {
	c := &n.flooding.comparison
	if c.due == 0 {
		c.latest = n.now + compareAtLatest
	}
	c.due = min(n.now+compareAfter, c.latest)
	l.leftOut = true
}

func (n *Node) compareFingerprints() {
	if !n.view.current() {
		return
	}
	c := &n.flooding.comparison
	due := c.due != 0 && n.now >= c.due
	if due {
		c.due = 0
	}
	for _, l := range n.links {
		differs := l.fingerprint != n.view.fingerprint
		if due {
			l.compare = l.leftOut && differs
			l.leftOut = false
		}
		l.summarise = l.summarise || l.compared && differs
		l.compared = false
	}
}

// fingerprint is a record's share in that of a view, which is their sum.
func (r *Record) fingerprint() uint64 {
	const odd = 0x9e3779b97f4a7c15
	mixed := (uint64(r.host())*odd + r.Version.Sequence) * odd
	mixed = (mixed ^ mixed>>32 + r.Version.Instance) * odd
	mixed += r.mark()
	if r.Whole {
		mixed++
	}
	return (mixed ^ mixed>>32) * odd
}
