package census

import (
	"maps"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// A node serves this many questions in the time that it remembers each.
	mostQuestions = 100
	remembered    = 10 * time.Second
	// mostAnswers to one question are passed on. A network has no more nodes.
	mostAnswers = 10_000
)

// A Neighbour is the far end of a channel.
type Neighbour struct {
	Link ids.Link
	Host ids.Host
	Leaf bool // which may not ask, and speaks only for itself
}

// A Relay is one node's part in spreading questions, and passing answers back.
type Relay struct {
	Leaf      bool
	questions map[uint64]*question
}

type question struct {
	from     ids.Link // 0 if it is this node's
	at       time.Duration
	answered map[ids.Host]bool
}

// Ask reports whether there is room for a question of this node's own.
func (r *Relay) Ask(now time.Duration, number uint64) bool { return r.admit(now, number, 0) }

// HearQuestion reports whether to answer it, and unless this node is a leaf, to pass it on.
func (r *Relay) HearQuestion(now time.Duration, from Neighbour, number uint64) bool {
	return !from.Leaf && r.admit(now, number, from.Link)
}

func (r *Relay) admit(now time.Duration, number uint64, from ids.Link) bool {
	if r.questions == nil {
		r.questions = map[uint64]*question{}
	}
	maps.DeleteFunc(r.questions, func(_ uint64, q *question) bool { return now-q.at > remembered })
	if r.questions[number] != nil || len(r.questions) >= mostQuestions {
		return false
	}
	r.questions[number] = &question{from: from, at: now, answered: map[ids.Host]bool{}}
	return true
}

// HearAnswer returns the link to pass it on by, or 0 if it is for this node.
func (r *Relay) HearAnswer(from Neighbour, m Message) (onward ids.Link, wanted bool) {
	q := r.questions[m.Question]
	host := m.Report.Host
	if q == nil || r.Leaf || from.Leaf && host != from.Host || q.answered[host] || len(q.answered) >= mostAnswers {
		return 0, false
	}
	q.answered[host] = true
	return q.from, true
}
