package announce

import (
	"testing"
	"time"
)

func TestAPageThatChangesAfterTheFloorIsNeverVoid(t *testing.T) {
	w := newLine(t, MaxHeld, MaxHeld, MaxHeld)
	w.set(0, networks(0, 20_000, true))
	w.pass(20 * time.Second)
	w.start(0, nil)
	w.hosts[0].Poll(w.now) // which issues the floor
	w.set(0, networks(20_000, 5_000, true))
	w.pass(20 * time.Second)
	w.allAgree()
}

func TestAnOriginOutbidsNeighboursThatDiffer(t *testing.T) {
	w := newLine(t, MaxHeld, MaxHeld)
	w.set(0, networks(0, 30, true))
	w.pass(3 * time.Second)
	const earlierRun = 1 << 50
	w.deliver(0, 1, wrongPage(earlierRun+10).Encode())
	w.deliver(1, 0, wrongHave(earlierRun).Encode())
	w.recovers()
}
