package links

import (
	"net/netip"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Terms are the part of a Spec that can change while the link stays up.
type Terms struct {
	MTU      int // that the link must carry
	Overhead int // of that, what is not the hosts' packet
	Sealing
	Leaf  *Leaf // if the neighbour is one
	Roams bool  // this end may call from another address
}

// Sealing says what a link does about seals. The zero value is a clear link. One that goes from
// clear to sealed, or back, takes both kinds of frame for a while.
type Sealing struct {
	Opens, Seals, RefusesClear bool
}

// A Leaf is what a neighbour's invitation lets it send. It never changes.
type Leaf struct {
	Host     ids.Host
	Prefixes []netip.Prefix
	Geocast  bool
}

// IsGuarded reports whether the link's frames must pass a guard.
func (t Terms) IsGuarded() bool { return t.flags() != 0 }

func (t Terms) flags() (flags uint32) {
	for flag, set := range map[uint32]bool{
		bpf.GuardOpens:        t.Opens,
		bpf.GuardSeals:        t.Seals,
		bpf.GuardRefusesClear: t.RefusesClear,
		bpf.GuardLeaf:         t.Leaf != nil,
		bpf.GuardLeafGeocasts: t.Leaf != nil && t.Leaf.Geocast,
	} {
		if set {
			flags |= flag
		}
	}
	return flags
}

// Amend takes another spec, and reports whether that differs only in its terms.
func (l *Link) Amend(spec Spec) bool {
	given := l.Given
	given.Terms = spec.Terms
	if given != spec {
		return false
	}
	l.Given = spec
	l.Terms = spec.Terms
	return true
}

// TakeKeys follows Bind. The guards may be nil.
func (l *Link) TakeKeys(guards *loader.Guards, id ids.Link) {
	l.keys = Keys{}
	if l.peer != nil {
		l.keys = KeysIn(guards.Seal(l.slot), id)
	}
	if l.keys.seal != nil && !l.Opens {
		l.keys.Wipe()
	}
}

// SetGuard tells the programs the link's terms. The guards must know what those need.
func (l *Link) SetGuard() {
	if l.peer != nil {
		atomic.StoreUint32(&l.report.Guard, l.flags())
	}
}

// WithKeys calls a function with the link's, and reports whether it has a place for them.
func (l *Link) WithKeys(change func(Keys)) bool {
	if l.keys.seal == nil || !l.Opens {
		return false
	}
	before := l.keys.seal.Sending
	change(l.keys)
	if l.keys.seal.Sending != before {
		l.keyChanges++
	}
	return true
}

// KeyChanges counts those of the key that seals, since the agent started.
func (l *Link) KeyChanges() uint64 { return l.keyChanges }

func (l *Link) lacksKeys() bool {
	_, _, has := l.keys.Sending()
	return l.Seals && !has
}

// Refused returns how many sealed frames have been, since the agent started.
func (l *Link) Refused() (forged, replayed uint64) {
	if l.peer == nil {
		return 0, 0
	}
	return atomic.LoadUint64(&l.report.Forged), atomic.LoadUint64(&l.report.Replayed)
}
