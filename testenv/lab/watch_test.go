package lab_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A watched context calls a function in the middle of the first wait that uses it.
type watched struct {
	context.Context
	watch func()
}

func (w watched) Done() <-chan struct{} {
	w.watch()
	return w.Context.Done()
}

func TestALabCanBeWatchedWhileAChangeWaits(t *testing.T) {
	t.Parallel()
	inBothModes(t, "ring:4", func(t *testing.T, l *lab.Lab, _ bool) {
		var looks atomic.Int32
		look := func() {
			l.Status()
			_, err := l.Show("2")
			if err == nil {
				_, err = l.Trace(t.Context(), "2", "3")
			}
			if err != nil {
				t.Error(err)
			}
			looks.Add(1)
		}
		whileWaiting := func() context.Context {
			return watched{t.Context(), sync.OnceFunc(func() {
				before := looks.Load()
				go look()
				fixture.Eventually(t, "the lab answers", func() bool { return looks.Load() > before })
			})}
		}
		fixture.Check(t, l.FailLink(whileWaiting(), "0", "1", lab.Silent))
		fixture.Check(t, l.Heal(whileWaiting()))
		larger, err := l.Plan().Next(fixture.Generate(t, "ring:5"), plan.Options{})
		fixture.Check(t, err)
		fixture.Check(t, l.Apply(whileWaiting(), larger))
		if looks.Load() == 0 {
			t.Error("no change had to wait")
		}
	})
}
