package channel

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// logEvery bounds the log: each kind of refusal gets one line in this time.
const logEvery = 10 * time.Second

var explanations = map[Refusal]string{
	WrongKey: "the sender has another key, or none of this one's secrets",
	Flood:    "more is arriving than neighbours would send",
}

// A tally counts refusals.
type tally struct {
	log *slog.Logger

	mu     sync.Mutex
	counts map[Refusal]uint64
	logged map[Refusal]*rate.Sometimes
}

func newTally(log *slog.Logger) *tally {
	t := &tally{log: log, counts: map[Refusal]uint64{}, logged: map[Refusal]*rate.Sometimes{}}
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
	t.logged[reason].Do(func() {
		detail := explanations[reason]
		if err.Error() != string(reason) {
			detail = err.Error()
		}
		t.log.Warn("refused a control message", "reason", string(reason), "from", from(), "detail", detail, "so_far", total)
	})
}
