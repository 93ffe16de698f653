package livemap

import (
	"fmt"
	"time"

	"github.com/spinney-net/spinney/userspace/agent"
)

const (
	// A link is slow once its round trip is this much over twice its least, and until it is half as much over.
	slowMarginMS = 10.0
	// longestMean is the longest time over which traffic still counts as the present's.
	longestMean = 10 * time.Second
)

// addTrends adds what only a comparison with the frame before can tell.
func addTrends(links, before []link, elapsed time.Duration) {
	old := byEnds(before)
	for i := range links {
		l := &links[i]
		l.addTraffic(old[l.ends()], elapsed)
		l.noteSlowness(old[l.ends()])
		l.Health = healthOf(l.State)
	}
}

func (l *link) addTraffic(was link, elapsed time.Duration) {
	// An end that is heard again brings all its bytes at once.
	sameCounters := was.Heard == l.Heard && l.bytes >= was.bytes
	if sameCounters && was.Loss != nil && l.Loss != nil && elapsed < longestMean {
		l.BitsPerSecond = new(float64(8*(l.bytes-was.bytes)) / elapsed.Seconds())
	}
}

func (l *link) noteSlowness(was link) {
	l.leastMS = was.leastMS
	if l.RoundTripMS == nil || *l.RoundTripMS == 0 {
		return
	}
	if l.leastMS == 0 || *l.RoundTripMS < l.leastMS {
		l.leastMS = *l.RoundTripMS
	}
	margin := slowMarginMS
	if was.State == slow {
		margin /= 2
	}
	if l.State == agent.Up && *l.RoundTripMS > 2*l.leastMS+margin {
		l.State = slow
		l.Detail = fmt.Sprintf("its round trip was once %.3g ms", l.leastMS)
	}
}
