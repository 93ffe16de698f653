package host

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/agent"
)

// spoilers make of a stored file one that cannot be read whole.
var spoilers = map[string]func(path string) error{
	"enormous": func(path string) error { return os.Truncate(path, 600<<20) },
	"a pipe":   func(path string) error { return errors.Join(os.Remove(path), syscall.Mkfifo(path, 0o600)) },
}

// readsLittle fails the test if some work hangs, or takes much memory.
func readsLittle(t *testing.T, work func() error) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	done := make(chan error, 1)
	go func() { done <- work() }()
	fixture.Eventually(t, "the work has ended", func() bool { return len(done) > 0 })
	fixture.Check(t, <-done)
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 50<<20 {
		t.Errorf("it took %d MB", taken>>20)
	}
}

func TestAnUnreadableStateIsReplaced(t *testing.T) {
	file := epochs(t)[0]
	held := "held-" + string(file.digest) + ".plan"
	for how, spoil := range spoilers {
		for _, name := range []string{stateName, copyName, held} {
			t.Run(name+" is "+how, func(t *testing.T) {
				h, log := newHost(t, file)
				fixture.Check(t, h.store.save(state{Node: "0", Active: file.digest}, file))
				fixture.Check(t, spoil(h.store.Path(name)))
				readsLittle(t, func() error { return errors.Join(h.recallPlans(), h.store.save(h.state, h.active)) })
				if h.state.Active != file.digest || name != copyName && !strings.Contains(log.String(), name) {
					t.Errorf("%+v, and the log says %q", h.state, log)
				}
				if info, err := os.Stat(h.store.Path(name)); err != nil || !info.Mode().IsRegular() || info.Size() > 1<<20 {
					t.Errorf("it is left as %v, %v", info, err)
				}
			})
		}
	}
}

func TestTheNameIsFoundBesideAnUnreadableFile(t *testing.T) {
	for how, spoil := range spoilers {
		for _, name := range []string{statedir.JoinedState, statedir.JoinedLasting} {
			t.Run(name+" is "+how, func(t *testing.T) {
				h, _ := newHost(t, nil)
				h.Join = &agent.Membership{}
				for _, stored := range []string{statedir.JoinedState, statedir.JoinedLasting} {
					fixture.Check(t, os.WriteFile(h.store.Path(stored), []byte(`{"node": "kept"}`), 0o600))
				}
				fixture.Check(t, spoil(h.store.Path(name)))
				readsLittle(t, func() error {
					_ = h.chooseName() // the membership is incomplete
					return nil
				})
				if h.Agent.Node != "kept" {
					t.Errorf("the name is %q", h.Agent.Node)
				}
			})
		}
	}
}
