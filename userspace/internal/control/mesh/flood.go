package mesh

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

type flooding struct {
	notBefore  time.Duration // of the next batch
	due        time.Duration // if records wait for it
	comparison comparison

	// A node's first neighbour sends it all records. The others get no summary until then, or
	// each would do the same.
	first     *link
	holdUntil time.Duration

	patch *RecordPatch // the last that was made for the node's own record
}

// A RecordPatch is the sender's own record, as its difference from one that it has sent before.
type RecordPatch struct {
	Base  Version `cbor:"1,keyasint"`
	Patch []byte  `cbor:"2,keyasint"`
}

// store takes a record that is new to this node, and owes it to the neighbours.
func (n *Node) store(r *Record, sender ids.Host) {
	known := n.records[r.host()]
	if known == nil {
		known = &entry{}
		n.records[r.host()] = known
	}
	known.Record = r
	known.lapsed = false
	n.noteSequence(r.Version)
	for _, l := range n.links {
		switch {
		case !l.channel:
		case r.host() == n.Self, r.Version.isOdd():
			l.owe(r.host())
		case l.peer == sender:
			delete(l.owed, r.host())
		case n.othersTell(l, r, sender):
			n.leaveOut(l)
		default:
			l.owe(r.host())
		}
	}
	n.noteChange()
}

// noteChange must follow any to the records.
func (n *Node) noteChange() {
	n.view.outdate(n.now, len(n.records))
	if n.coordinator != nil {
		n.coordinator.disturb(n.now)
	}
}

// owe takes only hosts that have records, which bounds the set.
func (l *link) owe(host ids.Host) {
	if l.owed == nil {
		l.owed = map[ids.Host]struct{}{}
	}
	l.owed[host] = struct{}{}
}

// want asks the neighbour for a record. Past the limit, a later view asks again.
func (l *link) want(host ids.Host) {
	if l.channel && len(l.missing) < maxRecords {
		l.missing = append(l.missing, host)
	}
}

// summary lists the versions that the node holds. It leaves out the copies that may have lost
// keys, so that a neighbour with a whole one sends it.
func (n *Node) summary() []Version {
	versions := make([]Version, 0, len(n.records))
	for _, known := range n.records {
		if known.Whole && !known.lapsed {
			versions = append(versions, known.Version)
		}
	}
	slices.SortFunc(versions, func(a, b Version) int { return cmp.Compare(a.Host, b.Host) })
	return versions
}

func (n *Node) hearRecords(l *link, m *Message) error {
	if len(m.Summary) > 0 {
		n.hearSummary(l, m.Summary)
		n.hearMarks(l, m)
	}
	for _, r := range m.Records {
		n.receiveRecord(l, r)
	}
	if len(m.Records) > 0 && l == n.flooding.first && len(n.records) > 2 {
		n.flooding.holdUntil = 0
	}
	for _, host := range m.Missing {
		if n.records[host] != nil {
			l.owe(host)
		}
	}
	if m.Own == nil {
		return nil
	}
	return n.hearPatch(l, m.Own)
}

func (n *Node) hearSummary(l *link, summary []Version) {
	theirs := make(map[ids.Host]Version, len(summary))
	for _, v := range summary {
		theirs[v.Host] = v
	}
	first := !l.summarised
	l.summarised = true
	for host, known := range n.records {
		switch v, held := theirs[host]; {
		case held && l.isLeaf() && known.Version.Instance != v.Instance: // see prefersOlder
			l.owe(host)
		case held && !known.Version.after(v):
		case held && first && host != n.Self && n.hearsFrom(l, host):
			n.leaveOut(l)
		default:
			l.owe(host)
		}
	}
}

func (n *Node) hearPatch(l *link, p *RecordPatch) error {
	base := n.records[l.peer]
	if base == nil || base.Version != p.Base || !base.Whole {
		l.want(l.peer)
		return nil
	}
	written, err := applyPatch(base.bytes(), p.Patch)
	if err != nil {
		return err
	}
	r := &Record{}
	if err := r.UnmarshalCBOR(written); err != nil {
		return err
	}
	n.receiveRecord(l, r)
	return nil
}

func (n *Node) receiveRecord(l *link, r *Record) {
	if l.isLeaf() {
		n.holdRecord(l, r)
	} else {
		n.hearRecord(l, r)
	}
}

func (n *Node) hearRecord(l *link, r *Record) {
	known := n.records[r.host()]
	switch {
	case r.Version.Sequence > lastNumber:
		return // a released node may have passed it on in good faith
	case known != nil && known.Version.after(r.Version) && !known.lapsed && !n.prefersOlder(l, known.Record, r):
		// The sender has been sent the newer one, or will be, unless the host has started its numbers again.
		// A leaf may have given an old one to a node that had forgotten it.
		if known.Version.Instance != r.Version.Instance || known.Version.isOdd() || known.leaf {
			l.owe(r.host())
		}
		return
	case known != nil && known.Version == r.Version && !r.supersedes(known.Record):
		if !known.supersedes(r) {
			delete(l.owed, r.host())
		}
		return
	case r.host() == n.Self:
		n.hearOfSelf(l, r)
		return
	}
	if r = n.vet(l, r); r != nil && (known != nil || len(n.records) < maxRecords) {
		n.store(r, l.peer)
	}
}

// flush sends each neighbour at most one message, with all that is due to it.
func (n *Node) flush() {
	f := &n.flooding
	mayFlood := n.now >= f.notBefore
	f.due = 0
	for _, l := range n.links {
		switch {
		case !l.channel:
		case l.hasUrgent() || n.summaryIsDue(l) || n.holdingIsNews(l):
			n.send(l)
		case len(l.owed) > 0 && mayFlood:
			n.send(l)
			f.notBefore = n.now + floodPace + time.Duration(len(n.records))*floodPacePerRecord
		}
		if len(l.owed) > 0 {
			f.due = max(f.notBefore, n.now+floodPace/10)
		}
	}
}

func (n *Node) summaryIsDue(l *link) bool {
	return l.summarise && (l == n.flooding.first || n.now >= n.flooding.holdUntil)
}

func (l *link) hasUrgent() bool {
	return l.speak || l.ask || l.compare || l.withdraw || len(l.steps) > 0 || len(l.missing) > 0
}

func (n *Node) send(l *link) {
	m := &Message{
		Holding:     n.holding(l),
		Steps:       l.steps,
		Missing:     l.missing,
		Fingerprint: max(n.view.fingerprint, 1),
		Ask:         l.ask,
		Compare:     l.compare,
	}
	if n.summaryIsDue(l) {
		m.Summary = n.summary()
		m.Marks = n.marksOf(m.Summary)
		l.summarise = false
	}
	if l.withdraw {
		m.Withdrawal = n.staging.cause
	}
	n.addRecords(l, m)
	l.told = m.Holding
	l.outbox = outbox{}
	n.host.Send(l.id, m)
}

// addRecords leaves for the next message what does not fit a batch.
func (n *Node) addRecords(l *link, m *Message) {
	room := maxBatchSize
	for _, host := range slices.Sorted(maps.Keys(l.owed)) {
		if room <= 0 {
			return
		}
		delete(l.owed, host)
		switch known := n.records[host]; {
		case known == nil || known.lapsed:
		case host == n.Self:
			n.addOwnRecord(l, m)
		case n.isLeaf(): // it relays nothing
		default:
			m.Records = append(m.Records, known.Record)
			room -= len(known.bytes())
		}
	}
	l.owed = nil
}

func (n *Node) addOwnRecord(l *link, m *Message) {
	base := l.ownSent
	l.ownSent = n.own
	if !l.recent || base == nil || base == n.own || len(n.own.bytes()) < leastPatched {
		m.Records = append(m.Records, n.own)
		return
	}
	f := &n.flooding
	if f.patch == nil || f.patch.Base != base.Version {
		f.patch = &RecordPatch{Base: base.Version, Patch: makePatch(base.bytes(), n.own.bytes())}
	}
	m.Own = f.patch
}
