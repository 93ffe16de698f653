// Package sealing makes and replaces the keys of one sealed link, and says when that link stops taking
// frames in clear. Each direction has its own keys, and its receiver has one before its sender uses it.
//
// A key comes from the channel's TLS exporter (RFC 8446, 7.5). That repeats itself, so its context has
// the link, the sender, and a new nonce from each end. A key goes to the kernel once, and is kept nowhere else.
//
// A Link has no sockets and no clock. Its owner tells it what has happened, and then calls Poll.
package sealing

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// DefaultLifetime is how long a key is used, while the two agents can talk.
	DefaultLifetime = 2 * time.Minute
	// MostFrames is how many it seals, likewise.
	MostFrames = 1 << 30
	// keepOld is how long the key before stays, for frames that are under way.
	keepOld = 10 * time.Second
	// vacancy is how long a place stays empty between two keys. A program's run takes microseconds.
	vacancy = 20 * time.Millisecond
	// checkEvery paces the look at the kernel's counter, and the asking after a failure.
	checkEvery = time.Second
)

// A Generation numbers the keys of one direction. Two that follow each other have different places.
type Generation uint16

const lastGeneration = 1<<15 - 1

func (g Generation) next() Generation { return (g + 1) & lastGeneration }

// A Secret has the keys of a generation.
type Secret = [64]byte

// Keys are a link's place in the kernel.
type Keys interface {
	Sending() (generation uint16, frames uint64, has bool)
	SealWith(generation uint16, secret Secret)
	ForgetSealing()
	OpenWith(generation uint16, secret Secret)
	StopOpening(generation uint16) (had bool)
}

// A Channel leads to the other end.
type Channel interface {
	Send(*Message)
	Export(context []byte) (Secret, error)
}

// A Config says which end to be.
type Config struct {
	ID         ids.Link
	Self, Peer ids.Host
	Lifetime   time.Duration
	Nonce      func() Nonce
	// WithKeys calls a function, unless the link has no place for keys just now.
	WithKeys func(func(Keys)) bool
}

// A Link is one end's part.
type Link struct {
	Config

	stance       Stance
	until        time.Duration // of one that passes
	sealsAlready bool
	exchange
}

// An exchange is what belongs to one channel. A time of 0 is not set.
type exchange struct {
	channel Channel // or nil

	asked            *Ask
	renewAt, checkAt time.Duration
	forgetAt         time.Duration // the key that sealed before

	owed    *Ask // a grant
	grantAt time.Duration
	granted *Generation
	closeAt time.Duration // the place of the key before that
}

// New returns one that is clear.
func New(config Config) *Link { return &Link{Config: config} }

// SetChannel takes nil for one that has closed. Each new one brings new keys.
func (l *Link) SetChannel(c Channel) { l.exchange = exchange{channel: c} }

// Receive takes a message that has passed Decode.
func (l *Link) Receive(now time.Duration, m *Message) {
	if l.channel == nil {
		return
	}
	if m.Grant != nil && l.asked != nil {
		l.hearGrant(now, m.Grant)
	}
	if m.Using != nil && l.granted != nil && *m.Using == *l.granted {
		l.hearUsing(now)
	}
	if m.Ask != nil {
		l.hearAsk(now, m.Ask)
	}
}

func (l *Link) hearAsk(now time.Duration, a *Ask) {
	l.owed = a
	l.granted = nil
	l.closeAt = 0
	l.WithKeys(func(k Keys) {
		if k.StopOpening(uint16(a.Generation)) {
			l.grantAt = now + vacancy
		}
	})
	if a.Keyless && l.asked == nil {
		l.renewAt = min(l.renewAt, now+checkEvery) // it will have lost this end's too
	}
}

func (l *Link) grant() {
	g := &Grant{Nonce: l.Nonce(), Failed: true}
	if secret, err := l.derive(l.Peer, l.owed, g); err == nil {
		g.Failed = !l.WithKeys(func(k Keys) { k.OpenWith(uint16(l.owed.Generation), secret) })
	}
	if !g.Failed {
		l.granted = &l.owed.Generation
	}
	l.owed = nil
	l.channel.Send(&Message{Grant: g})
}

func (l *Link) derive(sender ids.Host, a *Ask, g *Grant) (Secret, error) {
	context := binary.BigEndian.AppendUint64(nil, uint64(l.ID))
	context = binary.BigEndian.AppendUint64(context, uint64(sender))
	return l.channel.Export(slices.Concat(context, a.Nonce[:], g.Nonce[:]))
}

func (l *Link) hearGrant(now time.Duration, g *Grant) {
	asked := l.asked
	l.asked = nil // so that no second grant can bring this key again
	l.renewAt = now + checkEvery
	secret, err := l.derive(l.Self, asked, g)
	if g.Failed || err != nil || !l.WithKeys(func(k Keys) { k.SealWith(uint16(asked.Generation), secret) }) {
		return
	}
	l.sealsAlready = l.sealsAlready || l.stance == Turning
	l.renewAt = now + l.Lifetime
	l.forgetAt = now + keepOld
	l.channel.Send(&Message{Using: &asked.Generation})
}

func (l *Link) hearUsing(now time.Duration) {
	l.closeAt = now + keepOld
	if l.stance == Turning && l.sealsAlready {
		l.until = min(l.until, now+inFlight)
	}
}

// Poll does what is due. It must follow every other call, and be called again by the time that it returns.
func (l *Link) Poll(now time.Duration) (next time.Duration) {
	change := l.advance(now)
	if l.channel != nil {
		l.tend(now)
	}
	next = now + time.Hour
	for _, at := range []time.Duration{change, l.grantAt, l.renewAt, l.checkAt, l.forgetAt, l.closeAt} {
		if at > now {
			next = min(next, at)
		}
	}
	return next
}

func (l *Link) tend(now time.Duration) {
	if l.owed != nil && now >= l.grantAt {
		l.grant()
	}
	if l.forgetAt != 0 && now >= l.forgetAt {
		l.forgetAt = 0
		l.WithKeys(Keys.ForgetSealing)
	}
	if l.closeAt != 0 && now >= l.closeAt {
		l.closeAt = 0
		l.WithKeys(func(k Keys) { k.StopOpening(uint16(l.granted.next())) })
	}
	if l.IsWanted() && l.asked == nil && now >= min(l.renewAt, l.checkAt) {
		l.askIfDue(now)
	}
}

func (l *Link) askIfDue(now time.Duration) {
	l.checkAt = now + checkEvery
	placed := l.WithKeys(func(k Keys) {
		generation, frames, has := k.Sending()
		if now >= l.renewAt || !has || frames >= MostFrames {
			l.asked = &Ask{Nonce: l.Nonce(), Generation: Generation(generation).next(), Keyless: !has}
		}
	})
	if !placed {
		l.renewAt = l.checkAt
	}
	if l.asked != nil {
		l.channel.Send(&Message{Ask: l.asked})
	}
}
