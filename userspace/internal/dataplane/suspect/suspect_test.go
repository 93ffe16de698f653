package suspect

import (
	"net/netip"
	"testing"
	"time"
)

type tape struct {
	probes  []uint16
	until   time.Duration
	refused int
	used    bool
}

func (t *tape) Probe(_ netip.Addr, number uint16)                          { t.probes = append(t.probes, number) }
func (t *tape) Mark(_ Position, _ netip.Addr, until time.Duration, _ bool) { t.until = until }
func (t *tape) Used(Position) bool                                         { return t.used }
func (t *tape) Refuse([]byte)                                              { t.refused++ }

func TestOneProbeThatGetsThroughKeepsADestinationAlive(t *testing.T) {
	in := &tape{}
	l := List{Ingress: in}
	for now := time.Duration(0); now < 10*time.Second; now += time.Millisecond {
		l.Returned(now, 1, netip.Addr{}, nil)
		for _, number := range in.probes[min(1, len(in.probes)):] {
			l.ProbeReturned(now, 1, number)
			l.ProbeReturned(now, 1, number)
		}
		in.probes = nil
		l.Poll(now)
	}
	if in.until != 0 || in.refused != 0 {
		t.Errorf("%+v", in)
	}
}

func TestAMarkLastsWhileItIsUsedAndTheProbesComeBack(t *testing.T) {
	in := &tape{used: true}
	l := List{Ingress: in}
	l.Returned(0, 1, netip.Addr{}, nil)
	const returnsAt = 10 * time.Second
	sent := 0
	for now := time.Duration(0); !l.Empty(); now += 50 * time.Millisecond {
		for _, number := range in.probes {
			sent++
			if now < returnsAt {
				l.ProbeReturned(now, 1, number)
			}
		}
		in.probes = nil
		l.Poll(now)
		if now < returnsAt && in.until <= now {
			t.Fatalf("it has lapsed at %v", now)
		}
	}
	if in.refused != 1 || in.until > returnsAt+time.Second || sent > 80 {
		t.Errorf("%+v, after %d probes", in, sent)
	}
}
