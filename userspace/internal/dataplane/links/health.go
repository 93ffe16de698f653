package links

import (
	"math"
	"time"
)

// Loss is judged over a window of probes, and time is counted in probes here too.
const (
	lossWindow   = 400
	recentWindow = 64
	lossyFrom    = 20 // lost in the window: 5% there and back
	lossyUntil   = 4
	// A longer run of lost probes is an outage, and says nothing of the link's quality.
	longestLoss = 16
	// falseAlarm is the chance, at each probe, that loss alone takes the link down.
	falseAlarm = 1e-6

	// A link that has just been left is on trial: if the loss goes with the load, it was
	// the load's. Loss at half that load or more is then excused for a while.
	trial       = 150
	excuseFor   = 12_000
	leastLoad   = 0.5 // packets for each probe
	queueingMin = 5 * time.Millisecond

	// A link is narrow once this many sized probes in a row are lost, while small ones are not.
	narrowFrom = 20
)

// Timing is how a node probes.
type Timing struct {
	Interval time.Duration
	Misses   int // in a row, that take down a clean link with no delay
}

func (t Timing) probesIn(d time.Duration) int { return max(1, int(d/t.Interval)) }

// A window holds the fates of the latest probes.
type window struct {
	fates        [lossWindow]bool // true if lost
	added        int
	lost, recent int // in all of it, and in the recentWindow
}

func (w *window) add(lost bool) {
	at := w.added % lossWindow
	w.lost += count(lost) - count(w.fates[at])
	w.recent += count(lost) - count(w.fates[(at+lossWindow-recentWindow)%lossWindow])
	w.fates[at] = lost
	w.added++
}

func count(lost bool) int {
	if lost {
		return 1
	}
	return 0
}

func (w *window) share() float64 { return float64(w.lost) / float64(max(1, min(w.added, lossWindow))) }

// An observation is what has happened on a link since the last probe.
type observation struct {
	answered, lost int           // probes whose fate has become known
	roundTrip      time.Duration // of the latest, or 0
	sizedEcho      bool
	neighbour      bool    // a probe of its own says that it hears this node
	data           bool    // has come in; this is known only while the link listens
	load           float64 // packets sent for each probe, lately
}

// health is all that the probes say of a link. It has no clock and no sockets.
type health struct {
	liveness
	inherited bool // it was up under an earlier agent, and has not answered this one yet

	roundTrip, leastRoundTrip time.Duration
	seen, blamed              window // all losses, and those that load does not excuse
	lossy                     bool
	leftAt                    int     // in blamed, when it became so
	leftLoad                  float64 // that it had then
	excusedLoad               float64
	excusedFor                int

	narrow      bool
	sizedMissed int
	sizedOut    bool // one is unanswered
	sizedWait   int  // until the next
	dataQuiet   int  // probes since data was heard
}

func (h *health) observe(o observation, t Timing) {
	h.dataQuiet++
	if o.data {
		h.dataQuiet = 0
	}
	h.timeEcho(o)
	h.countLoss(o, t)
	s := nothing
	switch {
	case o.answered > 0:
		s = echoed
		h.inherited = false
	case o.neighbour || o.data:
		s = heard
	}
	misses := h.misses(t)
	h.judge(s, misses, misses+t.probesIn(time.Second))
	if o.sizedEcho || !h.up && !h.narrow {
		h.narrow = false
		h.sizedMissed = 0
		h.sizedOut = false
	}
	if !h.up {
		h.inherited = false
		h.sizedWait = 0
		h.leastRoundTrip = 0 // it may come back by another path
	}
}

// misses is more on a link that loses probes, and on a long one, whose delay varies more.
func (h *health) misses(t Timing) int {
	const most = 0.6
	misses := t.Misses
	if loss := min(most, max(float64(h.seen.recent)/recentWindow, float64(h.seen.lost)/lossWindow)); loss > 0 {
		misses = max(misses, int(math.Ceil(math.Log(falseAlarm)/math.Log(loss))))
	}
	if h.inherited {
		return misses + t.probesIn(time.Second) // its round trip is not known yet
	}
	return misses + int(min(h.roundTrip, time.Second)/t.Interval)
}

func (h *health) timeEcho(o observation) {
	if o.roundTrip <= 0 {
		return
	}
	if h.leastRoundTrip == 0 {
		h.roundTrip = o.roundTrip
		h.leastRoundTrip = o.roundTrip
	}
	h.roundTrip += (o.roundTrip - h.roundTrip) / 8 // as TCP smooths it
	h.leastRoundTrip = min(h.leastRoundTrip, o.roundTrip)
}

func (h *health) isQueueing() bool { return h.roundTrip > h.leastRoundTrip+queueingMin }

func (h *health) countLoss(o observation, t Timing) {
	lost := o.lost
	if !h.up {
		lost = min(lost, h.misses(t))
	}
	if o.lost > max(longestLoss, h.misses(t)) || !h.up && h.flaps == 0 { // or the neighbour had not started
		lost = 0
	}
	h.excusedFor = max(0, h.excusedFor-1)
	excused := h.excusedFor > 0 && o.load >= h.excusedLoad
	for i := range lost + o.answered {
		h.seen.add(i < lost)
		h.blamed.add(i < lost && !excused)
	}
	switch {
	case !h.lossy && h.blamed.lost >= lossyFrom:
		h.lossy = true
		h.leftAt = h.blamed.added
		h.leftLoad = o.load
	case h.lossy && h.blamed.lost <= lossyUntil:
		h.lossy = false
	case h.lossy && h.leftLoad >= leastLoad && h.blamed.added >= h.leftAt+trial:
		h.endTrial(o)
	}
}

// endTrial blames the load if the loss has gone with it, or if the load has nowhere else to
// go and is filling a queue.
func (h *health) endTrial(o observation) {
	stillLoaded := o.load >= h.leftLoad/2
	if !stillLoaded && h.seen.recent == 0 || stillLoaded && h.isQueueing() {
		h.excusedLoad = h.leftLoad / 2
		h.excusedFor = excuseFor
		h.blamed = window{}
		h.lossy = false
	}
	h.leftLoad = 0
}

// sizedIsDue reports whether to send a full-size probe now: one a second, and ten a second
// once one is unanswered. A full queue drops large frames first, so that proves nothing.
func (h *health) sizedIsDue(load float64, t Timing) bool {
	retry := t.probesIn(100 * time.Millisecond)
	h.sizedWait--
	if !h.up || h.sizedWait > 0 && (!h.sizedOut || h.narrow || h.sizedWait%retry != 0) {
		return false
	}
	busy := load >= leastLoad || h.dataQuiet < retry
	if h.sizedOut && h.missed < t.Misses && (!busy || !h.isQueueing()) {
		h.sizedMissed++
	}
	inFlight := int(h.roundTrip / (time.Duration(retry) * t.Interval))
	h.narrow = h.narrow || h.sizedMissed >= narrowFrom+inFlight
	h.sizedOut = true
	h.sizedWait = t.probesIn(time.Second)
	return true
}

// listens reports whether it would help to know that data comes in.
func (h *health) listens() bool {
	return h.up && (h.missed > 0 || h.sizedMissed > 0 && !h.narrow)
}
