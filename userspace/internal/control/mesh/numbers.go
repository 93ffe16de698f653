package mesh

import (
	"errors"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Terms and sequences only ever rise, so a damaged one could leave no room above it. A number
// past the last is never believed. The last itself can be reached, and so it lapses: those who
// hold it take any number after a while, and its owner then starts again from 1.
const (
	lastNumber = 1 << 62
	lapseAfter = 5 * time.Second
)

// isOdd reports whether a sequence is higher than counting could have made it. Such a record may
// be damaged, so it is sent everywhere, until it reaches its host.
func (v Version) isOdd() bool { return v.Sequence > 1<<40 }

var errAbsurdTerm = errors.New("a term is past the last")

// checkTerms is apart from Decode, since it is the sender's fault also if it only passes them on:
// it has promised that term, and will obey no real one.
func (m *Message) checkTerms() error {
	for _, s := range m.Steps {
		switch {
		case s.Order != nil && s.Order.Wave.Term > lastNumber,
			s.Brief != nil && s.Brief.Term > lastNumber,
			s.Answer != nil && s.Answer.Outranked != nil && s.Answer.Outranked.Term > lastNumber:
			return errAbsurdTerm
		}
	}
	return nil
}

// lapses are the times at which last numbers do.
type lapses struct {
	promise  time.Duration
	own      time.Duration // when the node's own records start again
	restarts uint64        // how often they have
	records  map[ids.Host]time.Duration
}

func (n *Node) promise(id WaveID) {
	n.memory.Promise = id
	n.unsaved = true
	n.lapses.promise = 0
	if id.Term == lastNumber {
		n.lapses.promise = n.now + lapseAfter
	}
}

func (n *Node) noteSequence(v Version) {
	delete(n.lapses.records, v.Host)
	switch {
	case v.Sequence != lastNumber:
	case v.Host == n.Self:
		n.lapses.own = n.now + 2*lapseAfter
	default:
		n.lapses.records[v.Host] = n.now + lapseAfter
	}
}

func (n *Node) lapse() {
	isDue := func(at time.Duration) bool { return at != 0 && at <= n.now }
	if isDue(n.lapses.promise) && !n.wave.running {
		n.wave = wave{}
		n.promise(WaveID{})
	}
	if isDue(n.lapses.own) {
		n.lapses.own = 0
		n.lapses.restarts++
		n.sequence = 0
		n.reissue = true
	}
	for host, at := range n.lapses.records {
		if !isDue(at) {
			continue
		}
		delete(n.lapses.records, host)
		if known := n.records[host]; known != nil {
			known.lapsed = true
		}
	}
}
