package announce

import (
	"flag"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

var (
	seeds     = flag.Uint64("seeds", 30, "how many random networks to try")
	firstSeed = flag.Uint64("first-seed", 0, "of those networks")
)

// boundaries are the versions at and around every limit.
func boundaries() []uint64 {
	versions := []uint64{1 << 50, math.MaxUint64 - 1, math.MaxUint64}
	for _, limit := range []uint64{highVersion, spentVersion - outbidBy, spentVersion, lastVersion, math.MaxInt64} {
		versions = append(versions, limit-20, limit-2, limit-1, limit, limit+1)
	}
	return versions
}

// wrongPage has a prefix that node 0 does not announce, in a page that it does not use.
func wrongPage(version uint64) *Message {
	var key cidr.Key
	for key = range networks(60_001, 1, true) {
		break
	}
	page := Page{Number: pageOf(key), Version: version, Prefixes: key.Append(nil)}
	return &Message{Updates: []Update{{Origin: 0, Pages: []Page{page}}}}
}

func wrongHave(version uint64) *Message { return &Message{Have: []Have{{Origin: 0, Version: version}}} }

// mislead gives a node a message as if from a neighbour, which then starts its channel afresh.
func (w *network) mislead(n int, m *Message) {
	from := w.anyNeighbour(n)
	w.deliver(from, n, m.Encode())
	w.connect(from, n)
}

// recovers checks that all is right in the end, and that a change is as quick as ever.
func (w *network) recovers() {
	w.Helper()
	w.pass(150 * time.Second)
	w.allAgree()
	w.set(0, networks(0, 3, false))
	w.set(0, networks(900, 3, true))
	w.pass(time.Duration(len(w.hosts)+1) * 3 * w.mostLate)
	w.allAgree()
}

func TestNoVersionIsATrap(t *testing.T) {
	for _, version := range boundaries() {
		for _, wrong := range []*Message{wrongPage(version), wrongHave(version)} {
			for victim := range 3 {
				w := newLine(t, MaxHeld, MaxHeld, MaxHeld)
				w.set(0, networks(0, 30, true))
				w.pass(time.Second)
				w.mislead(victim, wrong)
				w.recovers()
				w.isSilent()
			}
		}
	}
}

func TestAnyNetworkRecoversFromWrongVersions(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		w := newNetwork(t, seed, slices.Repeat([]int{MaxHeld}, 3+int(seed%10))...)
		w.cable(seed/10%2 == 0)
		w.set(0, networks(0, 30, true))
		w.pass(10 * time.Second)
		for range 12 {
			n := w.random.IntN(len(w.hosts))
			version := boundaries()[w.random.IntN(len(boundaries()))]
			switch w.random.IntN(7) {
			case 0, 1, 2:
				// A page with a number that the origin has in use cannot be told from its own.
				if version < w.hosts[0].Start || version > w.hosts[0].versionOf(0) {
					w.mislead(n, wrongPage(version))
				}
			case 3:
				w.mislead(n, wrongHave(version))
			case 4:
				w.set(0, networks(100+w.random.IntN(10), 10, w.random.IntN(2) == 0))
			case 5:
				w.connect(n, w.anyNeighbour(n))
			case 6:
				w.restart(n)
			}
			w.pass(time.Duration(w.random.IntN(150)) * tick)
		}
		w.recovers()
		w.isSilent()
	}
}

func TestAHaveThatIsNotBelievedStopsNoPages(t *testing.T) {
	for _, version := range []uint64{spentVersion - 1, spentVersion, math.MaxInt64} {
		w := newLine(t, MaxHeld, MaxHeld, MaxHeld)
		w.pass(time.Second)
		w.deliver(2, 1, wrongHave(version).Encode())
		w.set(0, networks(0, 30, true))
		w.pass(3 * time.Second)
		w.allAgree()
	}
}

func TestAStoredSpentVersionOpens(t *testing.T) {
	for _, version := range []uint64{spentVersion, lastVersion + 1, math.MaxInt64} {
		w := newLine(t, MaxHeld, MaxHeld, MaxHeld)
		w.set(0, networks(0, 30, true))
		w.pass(3 * time.Second)
		stored, err := Decode(w.hosts[2].Snapshot(func() {})())
		fixture.Check(t, err)
		list := stored.Updates[0].Pages
		list[len(list)-1].Version = version
		w.start(2, stored.Encode())
		w.allAgree()
		w.restart(2) // with no version for any page
		w.allAgree()
		w.recovers()
	}
}

func TestANeighbourThatNeverLapsesDoesNotKeepTheOthersBusy(t *testing.T) {
	w := newLine(t, MaxHeld, MaxHeld)
	w.set(0, networks(0, 30, true))
	w.pass(time.Second)
	const stuck = ids.Link(9)
	relay := w.hosts[1]
	send := relay.Send
	asked := true
	relay.Send = func(to ids.Link, m *Message) {
		if to != stuck {
			send(to, m)
		} else if len(m.Have) > 0 {
			asked = true
		}
	}
	relay.Open(stuck, Neighbour{})
	for range 120 {
		if asked {
			asked = false
			w.deliver(int(stuck), 1, wrongPage(spentVersion).Encode())
		}
		w.pass(time.Second)
	}
	w.allAgree()
	w.isSilent()
}
