package announce

import (
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// crowded returns prefixes that share a few pages, so that a page gains and loses at once.
var crowded = func() (keys []cidr.Key) {
	for key := range networks(0, 60_000, true) {
		if pageOf(key) < 8 {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, cidr.Compare)
	return keys
}()

func some(first, count int, announced bool) map[cidr.Key]bool {
	changes := map[cidr.Key]bool{}
	for _, key := range crowded[first : first+count] {
		changes[key] = announced
	}
	return changes
}

func (w *network) knows(n int, origin ids.Host, want map[cidr.Key]bool) {
	w.Helper()
	for key, announced := range want {
		if w.hosts[n].known[announcement{origin, key}] != announced {
			w.Fatalf("%s: node %d is wrong about %s, which is announced: %v", w.name, n, key, announced)
		}
	}
}

func (w *network) refuses(n int, want ...ids.Host) {
	w.Helper()
	if got := w.hosts[n].Refused(); !slices.Equal(got, want) {
		w.Fatalf("node %d refuses %v, not %v", n, got, want)
	}
}

// pastTheLimit is a line whose second node has room for the first 40 prefixes, and not for 60 more.
func pastTheLimit(t *testing.T) *network {
	w := newLine(t, MaxHeld, 41, MaxHeld, MaxHeld)
	w.set(0, some(0, 40, true))
	w.pass(5 * time.Second)
	w.set(0, some(40, 60, true))
	w.pass(5 * time.Second)
	return w
}

func TestAFullNodeKeepsWhatItHasAndPassesWithdrawalsOn(t *testing.T) {
	w := pastTheLimit(t)
	w.set(0, some(0, 2, false))
	w.pass(5 * time.Second)
	for n := 1; n < len(w.hosts); n++ {
		w.knows(n, 0, some(0, 2, false))
		w.knows(n, 0, some(2, 38, true))
		w.refuses(n, 0)
	}
	w.isSilent()

	w.set(0, some(2, 60, false))
	w.pass(askEvery + 5*time.Second)
	w.allAgree()
}

func TestAdditionsThatFitAreTaken(t *testing.T) {
	w := pastTheLimit(t)
	w.set(0, networks(70_001, 1, true))
	w.pass(5 * time.Second)
	w.knows(3, 0, networks(70_001, 1, true))
}

func TestRoomThatAnotherOriginLeavesIsUsed(t *testing.T) {
	w := newLine(t, MaxHeld, 60, 60, MaxHeld)
	w.set(3, some(0, 50, true))
	w.pass(5 * time.Second)
	w.set(0, some(50, 50, true))
	w.pass(5 * time.Second)
	w.refuses(3, 0)
	w.set(3, some(0, 40, false))
	w.pass(askEvery + 5*time.Second)
	w.allAgree()
}

func TestAPartialPageWithdrawsNothingThatCameAnotherWay(t *testing.T) {
	w := pastTheLimit(t)
	w.connect(0, 3)
	w.pass(5 * time.Second)
	w.set(0, some(100, 10, true))
	w.pass(5 * time.Second)
	w.knows(2, 0, some(0, 110, true))
	w.refuses(2)
}

func TestPartialPagesOutlastARestart(t *testing.T) {
	w := pastTheLimit(t)
	for _, n := range []int{0, 1, 2} {
		w.restart(n)
		w.pass(tick)
		w.knows(n, 0, some(0, 40, true))
		w.pass(5 * time.Second)
		w.refuses(3, 0)
	}
	w.start(3, nil)
	w.pass(5 * time.Second)
	w.knows(3, 0, some(0, 40, true))
	w.refuses(3, 0)
}

func TestANodeThatKnowsNoPartialPagesTakesNone(t *testing.T) {
	w := newLine(t, MaxHeld, 41, MaxHeld)
	w.hosts[2].released = true
	w.set(0, some(0, 40, true))
	w.pass(5 * time.Second)
	w.set(0, some(40, 60, true))
	w.pass(5 * time.Second)
	if !w.hosts[1].Quiet() || w.hosts[2].versionOf(0) >= w.hosts[0].versionOf(0) {
		t.Fatal("its neighbour waits for it, or it believes that it has all")
	}
	w.set(0, some(0, 60, false))
	w.pass(askEvery + 5*time.Second)
	w.allAgree()
}

func TestWhatIsKeptOfANodeThatHasGoneMakesWay(t *testing.T) {
	w := newLine(t, MaxHeld, 60, MaxHeld)
	w.set(2, some(0, 50, true))
	w.pass(5 * time.Second)
	w.mayWithdraw = func(a announcement) bool { return a.origin == 2 }
	w.hosts[1].SetMembers(w.now, w.membersBut(2))
	w.set(0, some(50, 50, true))
	w.pass(5 * time.Second)
	w.knows(1, 0, some(50, 50, true))
	w.refuses(1)
	w.isSilent()
}

func TestAnyNetworkPastItsLimitsKeepsItsRoutesAndRecovers(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		limits := []int{MaxHeld, MaxHeld}
		for n := range 2 + seed%7 {
			limits = append(limits, 30+int((seed+n)*7919%60))
		}
		w := newNetwork(t, seed, limits...)
		w.cable(seed/7%2 == 0)
		for range 40 {
			n := w.random.IntN(len(w.hosts))
			switch w.random.IntN(8) {
			case 0:
				w.connect(n, w.anyNeighbour(n))
			case 1:
				w.restart(n)
			default:
				w.set(n%2, some(w.random.IntN(80), w.random.IntN(20), w.random.IntN(3) > 0))
			}
			w.pass(time.Duration(w.random.IntN(20)) * tick)
			w.isWithinItsLimits()
		}
		w.pass(time.Minute)
		w.isSilent()
		w.isHonest()
		for origin := range 2 {
			w.set(origin, some(0, 85, false))
		}
		w.pass(time.Minute)
		w.allAgree()
	}
}

func (w *network) isWithinItsLimits() {
	w.Helper()
	for n, h := range w.hosts {
		if len(h.known) > h.maxHeld {
			w.Fatalf("%s: node %d has %d prefixes, and room for %d", w.name, n, len(h.known), h.maxHeld)
		}
	}
}

// isHonest checks that every withdrawal has arrived, and that whoever lacks a prefix says so.
func (w *network) isHonest() {
	w.Helper()
	all := w.announced()
	for n, h := range w.hosts {
		for a := range h.known {
			if !all[a] {
				w.Fatalf("%s: node %d still has %s of node %d", w.name, n, a.key, a.origin)
			}
		}
		for a := range all {
			if !h.known[a] && !slices.Contains(h.Refused(), a.origin) {
				w.Fatalf("%s: node %d silently lacks %s of node %d", w.name, n, a.key, a.origin)
			}
		}
	}
}
