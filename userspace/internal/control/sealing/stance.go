package sealing

import "time"

// A Stance is how far a link is sealed.
type Stance int

// The stances. In the two between, a link takes both kinds of frame, so that none is lost.
const (
	Clear     Stance = iota
	Turning          // it is live and was clear, and sends in clear until it has a key
	Sealed           // it carries nothing in clear, with keys or without
	Loosening        // neither end wants it sealed any more
)

const (
	// mostTurning is how long a live link stays clear while it waits for keys.
	mostTurning = 3 * time.Second
	// inFlight is how long frames of the kind before may still come.
	inFlight = 500 * time.Millisecond
)

// Want says whether either end's operator wants the link sealed, and whether it now carries packets.
func (l *Link) Want(now time.Duration, sealed, live bool) {
	switch isSealed := l.IsWanted(); {
	case sealed == isSealed:
	case sealed && live:
		l.take(Turning, now+mostTurning)
	case sealed:
		l.take(Sealed, 0)
	case live:
		l.take(Loosening, now+2*inFlight)
	default:
		l.take(Clear, 0)
	}
}

func (l *Link) take(s Stance, until time.Duration) {
	l.sealsAlready = s == Sealed || l.stance != Clear && l.sealsAlready
	l.stance = s
	l.until = until
}

// IsWanted reports whether the link is sealed, or is about to be.
func (l *Link) IsWanted() bool { return l.stance == Turning || l.stance == Sealed }

// Fail says that the link carries nothing, so that there is nothing to lose by sealing it at once.
func (l *Link) Fail() {
	if l.stance == Turning {
		l.take(Sealed, 0)
	}
}

// Opens reports whether the link takes sealed frames.
func (l *Link) Opens() bool { return l.stance != Clear }

// Seals reports whether it sends nothing else.
func (l *Link) Seals() bool { return l.stance != Clear && l.sealsAlready }

// RefusesClear reports whether it takes nothing else.
func (l *Link) RefusesClear() bool { return l.stance == Sealed }

// advance returns when it next has anything to do, or 0.
func (l *Link) advance(now time.Duration) time.Duration {
	switch {
	case l.stance == Turning && now >= l.until:
		l.take(Sealed, 0)
	case l.stance == Loosening && now >= l.until:
		l.take(Clear, 0)
	case l.stance == Loosening && now >= l.until-inFlight:
		l.sealsAlready = false
	case l.stance == Loosening:
		return l.until - inFlight
	}
	return l.until
}
