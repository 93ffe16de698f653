package mesh

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Digest tells a plan from every other. It is never zero.
type Digest uint64

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// An Absence is why a member has no links in a plan.
type Absence uint8

// The absences.
const (
	Present Absence = iota
	Leaving
	NameTaken
)

// A Member is one host's part of a plan. It does not change once the plan is made.
type Member struct {
	Host    ids.Host    `cbor:"1,keyasint"`
	Name    string      `cbor:"2,keyasint"`
	IPv4    netip.Addr  `cbor:"3,keyasint"`
	Drained bool        `cbor:"4,keyasint,omitempty"`
	Links   []Adjacency `cbor:"5,keyasint,omitempty"` // in order of ID
	// Parents gives for each tree the link to the parent, counted from 1, or 0 at a root.
	Parents []uint16 `cbor:"6,keyasint,omitempty"`
	Absence Absence  `cbor:"7,keyasint,omitempty"`
	Leaf    bool     `cbor:"8,keyasint,omitempty"`

	written []byte
	sum     [sha256.Size]byte
}

func compareMembers(a, b *Member) int {
	if byName := cmp.Compare(a.Name, b.Name); byName != 0 {
		return byName
	}
	return cmp.Compare(a.Host, b.Host)
}

func (m *Member) checksum() [sha256.Size]byte {
	if m.sum == [sha256.Size]byte{} {
		m.sum = sha256.Sum256(m.bytes())
	}
	return m.sum
}

// A Plan is a network's graph and trees, in a form that travels well. Expand gives the
// plan that a node forwards by.
type Plan struct {
	Digest  Digest
	Epoch   uint16
	Wave    WaveID    // that staged it, so that no two changes bring one plan
	Members []*Member // in order of name, and then of host
	Terms

	// Most nodes only ever look themselves up, so the map is made on the second miss.
	recent *Member
	byHost map[ids.Host]*Member
}

func sealPlan(epoch uint16, wave WaveID, members []*Member, terms Terms) *Plan {
	hash := sha256.New()
	hash.Write(binary.BigEndian.AppendUint16(encode(wave), epoch))
	for _, m := range members {
		sum := m.checksum()
		hash.Write(sum[:])
	}
	if len(terms.Features) > 0 { // so that a plan with none has the digest that release 71a799c gives it
		hash.Write(encode(terms.Features))
	}
	if terms.MTU != 0 {
		hash.Write(binary.BigEndian.AppendUint64(nil, uint64(terms.MTU)))
	}
	digest := Digest(binary.BigEndian.Uint64(hash.Sum(nil)))
	return &Plan{Digest: max(digest, 1), Epoch: epoch, Wave: wave, Members: members, Terms: terms}
}

func (p *Plan) size() (bytes int) {
	for _, m := range p.Members {
		bytes += len(m.bytes())
	}
	return bytes
}

func digestOf(p *Plan) Digest {
	if p == nil {
		return 0
	}
	return p.Digest
}

// Member returns a host's part, or nil. It is not safe for concurrent use.
func (p *Plan) Member(host ids.Host) *Member {
	if p.recent == nil {
		if at := slices.IndexFunc(p.Members, func(m *Member) bool { return m.Host == host }); at >= 0 {
			p.recent = p.Members[at]
		}
		return p.recent
	}
	if p.recent.Host == host {
		return p.recent
	}
	if p.byHost == nil {
		p.byHost = make(map[ids.Host]*Member, len(p.Members))
		for _, m := range p.Members {
			p.byHost[m.Host] = m
		}
	}
	return p.byHost[host]
}

// Alone returns the memory of a host that has joined nobody yet. It keeps an address that
// it had before, if that is still of the pool.
func Alone(config Config, had netip.Addr) (Memory, error) {
	self := &Member{Host: config.Self, Name: config.Name, IPv4: had}
	if own := config.Notary.Certificate(); own != nil {
		self.IPv4 = cmp.Or(own.IPv4, had)
		self.Leaf = own.Leaf
	}
	config.Pools.settle([]*Member{self})
	p, err := newPlan([]*Member{self}, Terms{}, 0, WaveID{Coordinator: config.Instance})
	return Memory{Active: p}, err
}

// Present returns the plan without the members that are absent, unless all are.
func (p *Plan) Present() *Plan {
	members := slices.DeleteFunc(slices.Clone(p.Members), func(m *Member) bool { return m.Absence != Present })
	if len(members) == 0 {
		members = p.Members
	}
	return &Plan{Digest: p.Digest, Epoch: p.Epoch, Wave: p.Wave, Members: members, Terms: p.Terms}
}
