package channel

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// logEvery bounds the log: each kind of refusal gets one line in this time.
const logEvery = 10 * time.Second

var explanations = map[Refusal]string{
	WrongKey: "the sender has another network's key, or none of this one's secrets",
	Flood:    "more is arriving than neighbours would send",
}

// A tally counts refusals.
type tally struct {
	log *slog.Logger

	mu        sync.Mutex
	counts    map[Refusal]uint64
	logged    map[Refusal]*rate.Sometimes
	outsiders map[string]Outsider // by where they are
}

func newTally(log *slog.Logger) *tally {
	t := &tally{log: log, counts: map[Refusal]uint64{}, logged: map[Refusal]*rate.Sometimes{}}
	t.outsiders = map[string]Outsider{}
	for _, r := range Refusals {
		t.counts[r] = 0
		t.logged[r] = &rate.Sometimes{Interval: logEvery}
	}
	return t
}

// count takes an error that wraps a Refusal. Any other is that of a handshake.
func (t *tally) count(err error, from func() string) {
	reason, named := errors.AsType[Refusal](err)
	if !named {
		reason = Handshake
	}
	t.mu.Lock()
	t.counts[reason]++
	total := t.counts[reason]
	t.mu.Unlock()
	if reason == Early {
		return // a few come whenever a link does
	}
	detail := explanations[reason]
	if err.Error() != string(reason) {
		detail = strings.TrimPrefix(err.Error(), string(reason)+": ")
	}
	if reason == WrongKey || reason == BadCertificate || reason == Released {
		t.noteOutsider(Outsider{from(), reason, detail, time.Now()})
	}
	t.logged[reason].Do(func() {
		t.log.Warn("refused a control message", "reason", string(reason), "from", from(), "detail", detail, "so_far", total)
	})
}

// An Outsider is a host with which no channel opens, because of its key or this one's.
type Outsider struct {
	Where  string
	Reason Refusal
	Detail string
	at     time.Time
}

const (
	outsiderFor  = 15 * time.Second // several hellos
	maxOutsiders = 16               // for each reason
)

func (t *tally) noteOutsider(o Outsider) {
	t.mu.Lock()
	defer t.mu.Unlock()
	alike := 0
	for where, known := range t.outsiders {
		if where == o.Where || time.Since(known.at) > outsiderFor {
			delete(t.outsiders, where)
		} else if known.Reason == o.Reason {
			alike++
		}
	}
	if alike < maxOutsiders {
		t.outsiders[o.Where] = o
	}
}

func (t *tally) forgive(where string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.outsiders, where)
}

func (t *tally) latestOutsiders() (latest []Outsider) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, where := range slices.Sorted(maps.Keys(t.outsiders)) {
		if o := t.outsiders[where]; time.Since(o.at) <= outsiderFor {
			latest = append(latest, o)
		}
	}
	return latest
}
