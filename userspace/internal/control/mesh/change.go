package mesh

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Change is a plan, as its difference from one that the receiver holds, or whole.
type Change struct {
	Digest  Digest     `cbor:"1,keyasint"`
	Epoch   uint16     `cbor:"2,keyasint"`
	Wave    WaveID     `cbor:"3,keyasint"`
	Base    Digest     `cbor:"4,keyasint,omitempty"` // 0 if it is whole
	Removed []ids.Host `cbor:"5,keyasint,omitempty"`
	Members []*Member  `cbor:"6,keyasint,omitempty"` // new or changed, in the order of a plan
}

// changeFor returns what leads from base, which may be nil, to p. It reuses a change that
// was received, if that fits or if p is nil because it could not be read.
func changeFor(base, p *Plan, received *Change) *Change {
	if p == nil || received != nil && received.Base == digestOf(base) {
		return received
	}
	c := &Change{Digest: p.Digest, Epoch: p.Epoch, Wave: p.Wave, Base: digestOf(base)}
	if base == nil {
		c.Members = p.Members
		return c
	}
	pairUp(base.Members, p.Members, func(old, now *Member) {
		switch {
		case now == nil:
			c.Removed = append(c.Removed, old.Host)
		case old == nil || old.checksum() != now.checksum():
			c.Members = append(c.Members, now)
		}
	})
	return c
}

// pairUp visits the members of two lists that are in the order of a plan, each with its
// like in the other, or with nil.
func pairUp(old, now []*Member, visit func(old, now *Member)) {
	for len(old) > 0 || len(now) > 0 {
		switch {
		case len(now) == 0 || len(old) > 0 && compareMembers(old[0], now[0]) < 0:
			visit(old[0], nil)
			old = old[1:]
		case len(old) == 0 || compareMembers(old[0], now[0]) > 0:
			visit(nil, now[0])
			now = now[1:]
		default:
			visit(old[0], now[0])
			old = old[1:]
			now = now[1:]
		}
	}
}

func (c *Change) apply(base *Plan) (*Plan, error) {
	members := c.Members
	if c.Base != 0 {
		if c.Base != digestOf(base) {
			return nil, fmt.Errorf("it lacks the plan %s, which the new one builds on", c.Base)
		}
		members = c.merge(base.Members)
	}
	p := sealPlan(c.Epoch, c.Wave, members)
	switch {
	case len(members) == 0 || len(members) > MaxNodes:
		return nil, fmt.Errorf("the plan has %d members", len(members))
	case p.Digest != c.Digest:
		return nil, errors.New("the plan does not match its digest")
	}
	return p, nil
}

func (c *Change) merge(base []*Member) []*Member {
	removed := slices.Sorted(slices.Values(c.Removed))
	members := make([]*Member, 0, len(base)+len(c.Members))
	pairUp(base, c.Members, func(old, now *Member) {
		if now != nil {
			members = append(members, now)
		} else if _, gone := slices.BinarySearch(removed, old.Host); !gone {
			members = append(members, old)
		}
	})
	return slices.Clip(members)
}
