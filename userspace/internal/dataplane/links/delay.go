package links

import (
	"math"
	"time"
)

const (
	// firstEchoes are needed before the least round trip means anything.
	firstEchoes = 16
	delayWindow = 500 // echoes
	// Links with a round trip under this many milliseconds are local, and all cost 1.
	local = 2.5
	// A cost stands while the round trip stays within this factor of it.
	tolerance = 1.5
)

// A Delay is the round trip of a link when nothing waits in its queues.
type Delay struct {
	Least time.Duration // 0 until it is known
	// Calm means that it has held while the link was idle. Until then, it may be a queue's.
	Calm bool
}

// Cost returns what the link should cost, given what it costs now, or 0 if nothing yet. That
// is its round trip in milliseconds, in steps of √2.
func (d Delay) Cost(now float64) float64 {
	milliseconds := d.Least.Seconds() * 1000
	fell := milliseconds < now/tolerance
	rose := milliseconds > now*tolerance && d.Calm
	switch {
	case d.Least == 0, now != 0 && !fell && !rose:
		return now
	case milliseconds < local:
		return 1
	}
	step := math.Round(2 * math.Log2(milliseconds))
	return math.Round(math.Pow(2, step/2))
}

// A delayMeter lowers a Delay at once, and raises it only after a calm window.
type delayMeter struct {
	delay Delay

	echoes     int // in this window
	least, sum time.Duration
	lost       bool
	sentBefore uint64
}

// add takes a round trip. Sent counts the packets that the link has ever carried.
func (m *delayMeter) add(roundTrip time.Duration, lost bool, sent func() uint64) {
	if m.echoes == 0 {
		*m = delayMeter{delay: m.delay, least: roundTrip, sentBefore: sent()}
	}
	m.echoes++
	m.least = min(m.least, roundTrip)
	m.sum += roundTrip
	m.lost = m.lost || lost
	if m.echoes >= firstEchoes && (m.delay.Least == 0 || m.least < m.delay.Least) {
		m.delay.Least = m.least
	}
	if m.echoes < delayWindow {
		return
	}
	m.echoes = 0
	idle := float64(sent()-m.sentBefore) < leastLoad*delayWindow
	steady := m.sum/delayWindow < m.least+m.least/4
	if idle && steady && !m.lost {
		m.delay = Delay{Least: m.least, Calm: true}
	}
}

// Delay returns the link's.
func (l *Link) Delay() Delay { return l.meter.delay }
