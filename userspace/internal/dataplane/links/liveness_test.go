package links

import (
	"strings"
	"testing"
)

// play takes an e for each echo, an h where the neighbour is only heard, and a dot for each miss, and returns U or d for each.
func play(l *liveness, probes string) string {
	return strings.Map(func(probe rune) rune {
		l.judge(map[rune]sign{'e': echoed, 'h': heard}[probe], 3, 8)
		if l.up {
			return 'U'
		}
		return 'd'
	}, probes)
}

func TestOnlyMissesInARowTakeALinkDown(t *testing.T) {
	var l liveness
	if got := play(&l, ".e..e..e...e"); got != "dUUUUUUUUUdU" || l.flaps != 1 {
		t.Errorf("%s, %d flaps", got, l.flaps)
	}
}

func TestAFlappingLinkIsHeldBackAndThenForgiven(t *testing.T) {
	l := liveness{up: true}
	wait := func() int {
		l.fail()
		return 1 + strings.Count(play(&l, strings.Repeat("e", 300)), "d")
	}
	for flap, want := range []int{1, 1, 1, 2, 4, 8, 16, 32, 64, 128, 256, 256} {
		if got := wait(); got != want {
			t.Errorf("flap %d: back after %d echoes, want %d", flap+1, got, want)
		}
	}
	play(&l, strings.Repeat("e", 6000))
	if got := wait(); got != 1 {
		t.Errorf("after a calm minute: back after %d echoes", got)
	}
}
