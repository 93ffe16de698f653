package join

import (
	"errors"
	"testing"
	"time"
)

// besideASickMember has a, b and s in a triangle, and starts a newcomer at a once s is sick.
func besideASickMember(t *testing.T, limit time.Duration, why string, sicken func(s *host) (cure func())) {
	inWorld(t, func(w *world) {
		hosts := w.hosts("a", "b", "s", "n")
		a := hosts[0]
		for i, h := range hosts[:3] {
			w.connect(h, hosts[(i+1)%3])
		}
		w.connect(a, hosts[3])
		for _, h := range hosts[:3] {
			h.start()
		}
		w.settle(hosts[:3]...)
		cure := sicken(hosts[2])
		hosts[3].start()
		w.within(limit, "the newcomer is in", func() bool { return len(hosts[3].desired().Active.Gateways) == 3 })
		for _, h := range hosts {
			w.within(10*time.Second, h.settings.Name+" says why", func() bool { return h.says(why) || h == hosts[2] && h.says("is stuck") })
		}
		cure()
		w.settle(hosts...)
	})
}

func TestAMemberThatCannotStageIsPlannedOutAndReturns(t *testing.T) {
	besideASickMember(t, 10*time.Second, "cannot stage a plan (no memory)", func(s *host) func() {
		s.with(func() { s.refusal = errors.New("no memory") })
		return func() { s.with(func() { s.refusal = nil }) }
	})
}

func TestAMemberWhoseKernelHangsIsPlannedOutAndReturns(t *testing.T) {
	besideASickMember(t, 45*time.Second, `"s" has stopped answering`, func(s *host) func() {
		stall := make(chan struct{})
		s.with(func() { s.stall = stall })
		return func() { close(stall) }
	})
}
