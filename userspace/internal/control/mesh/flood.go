package mesh

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

type flooding struct {
	notBefore time.Duration // of the next batch
	due       time.Duration // if records wait for it
}

// store takes a record that is new to this node, and owes it to every neighbour.
func (n *Node) store(r *Record) {
	known := n.records[r.host()]
	if known == nil {
		known = &entry{}
		n.records[r.host()] = known
	}
	known.Record = r
	for _, l := range n.links {
		l.owe(r.host())
	}
	n.view.outdate(n.now, len(n.records))
	if c := n.coordinator; c != nil && !c.disturbed {
		c.disturbed = true
		c.disturbedAt = n.now
	}
}

func (l *link) owe(host ids.Host) {
	if !l.channel {
		return
	}
	if l.owed == nil {
		l.owed = map[ids.Host]struct{}{}
	}
	l.owed[host] = struct{}{}
}

// summary lists the versions that the node holds, for a channel that has just opened.
func (n *Node) summary() []Version {
	versions := make([]Version, 0, len(n.records))
	for _, known := range n.records {
		versions = append(versions, known.Version)
	}
	slices.SortFunc(versions, func(a, b Version) int { return cmp.Compare(a.Host, b.Host) })
	return versions
}

func (n *Node) hearRecords(l *link, m *Message) {
	if len(m.Summary) > 0 {
		n.hearSummary(l, m.Summary)
	}
	for _, r := range m.Records {
		n.hearRecord(l, r)
	}
	for _, host := range m.Missing {
		l.owe(host)
	}
}

func (n *Node) hearSummary(l *link, summary []Version) {
	theirs := make(map[ids.Host]Version, len(summary))
	for _, v := range summary {
		theirs[v.Host] = v
	}
	for host, known := range n.records {
		if v, held := theirs[host]; !held || known.Version.after(v) {
			l.owe(host)
		}
	}
}

func (n *Node) hearRecord(l *link, r *Record) {
	known := n.records[r.host()]
	switch {
	case known != nil && known.Version.after(r.Version):
		return // the sender has been sent the newer one, or will be
	case known != nil && known.Version == r.Version:
	case r.host() == n.Self:
		// An earlier run of this agent got further. Go on from there, as OSPF does.
		n.own = new(*n.own)
		n.own.Version.Sequence = max(n.own.Version.Sequence, r.Version.Sequence)
		n.reissue = true
	case known != nil || len(n.records) < maxRecords:
		n.store(r)
	}
	delete(l.owed, r.host())
}

// flush sends each neighbour at most one message, with all that is due to it.
func (n *Node) flush() {
	mayFlood := n.now >= n.flooding.notBefore
	n.flooding.due = 0
	for _, l := range n.links {
		switch {
		case !l.channel:
		case l.hasUrgent() || n.holdingIsNews(l):
			n.send(l)
		case len(l.owed) > 0 && mayFlood:
			n.send(l)
			n.flooding.notBefore = n.now + floodPace + time.Duration(len(n.records))*floodPacePerRecord
		case len(l.owed) > 0:
			n.flooding.due = n.flooding.notBefore
		}
	}
}

func (l *link) hasUrgent() bool { return l.greet || len(l.steps) > 0 || len(l.missing) > 0 }

func (n *Node) send(l *link) {
	m := &Message{Holding: n.holding(l), Steps: l.steps, Missing: l.missing}
	if l.greet {
		m.Summary = n.summary()
	}
	for _, host := range slices.Sorted(maps.Keys(l.owed)) {
		if known := n.records[host]; known != nil {
			m.Records = append(m.Records, known.Record)
		}
	}
	l.outbox = outbox{told: m.Holding}
	n.host.Send(l.id, m)
}
