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
	// Release 71a799c knows none of these.
	Features []string      `cbor:"7,keyasint,omitempty"`
	Patches  []MemberPatch `cbor:"8,keyasint,omitempty"` // other members that have changed
	MTU      int           `cbor:"9,keyasint,omitempty"`
}

// A MemberPatch is a member, as its difference from its own part of the base.
type MemberPatch struct {
	Place int    `cbor:"1,keyasint"` // there; each is later than the one before
	Patch []byte `cbor:"2,keyasint"`
}

// A form is what a receiver can take.
type form struct {
	base    *Plan // or nil
	patches bool
}

func (c *Change) fits(f form) bool {
	return c.Base == digestOf(f.base) && (f.patches || len(c.Patches) == 0)
}

func (p *Plan) whole() *Change {
	return &Change{Digest: p.Digest, Epoch: p.Epoch, Wave: p.Wave, Members: p.Members, Features: p.Features, MTU: p.MTU}
}

// changeFor returns what leads to the plan, in a form.
func (p *Plan) changeFor(f form) *Change {
	c := p.whole()
	if f.base == nil {
		return c
	}
	c.Base = f.base.Digest
	c.Members = nil
	place := 0
	pairUp(f.base.Members, p.Members, func(old, now *Member) {
		switch {
		case now == nil:
			c.Removed = append(c.Removed, old.Host)
		case old != nil && old.checksum() == now.checksum():
		case old != nil && f.patches && len(now.bytes()) >= leastPatched:
			c.Patches = append(c.Patches, MemberPatch{place, makePatch(old.bytes(), now.bytes())})
		default:
			c.Members = append(c.Members, now)
		}
		if old != nil {
			place++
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
		patched, err := c.patch(base.Members)
		if err != nil {
			return nil, err
		}
		members = c.merge(patched)
	}
	p := sealPlan(c.Epoch, c.Wave, members, Terms{c.Features, c.MTU})
	switch {
	case len(members) == 0 || len(members) > MaxNodes:
		return nil, fmt.Errorf("the plan has %d members", len(members))
	case p.Digest != c.Digest:
		return nil, errors.New("the plan does not match its digest")
	}
	return p, nil
}

func (c *Change) patch(base []*Member) ([]*Member, error) {
	if len(c.Patches) == 0 {
		return base, nil
	}
	members := slices.Clone(base)
	last := -1
	for _, p := range c.Patches {
		if p.Place <= last || p.Place >= len(base) {
			return nil, errors.New("a patch is out of its place")
		}
		last = p.Place
		written, err := applyPatch(base[p.Place].bytes(), p.Patch)
		if err != nil {
			return nil, err
		}
		members[p.Place] = &Member{}
		if err := members[p.Place].UnmarshalCBOR(written); err != nil {
			return nil, err
		}
	}
	return members, checkOrder(members)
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
