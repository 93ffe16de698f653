package mesh

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/direct"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Version orders the records of one host.
type Version struct {
	_        struct{} `cbor:",toarray"`
	Host     ids.Host
	Sequence uint64
	Instance uint64 // tells apart two runs of the agent that reached one number
}

func (v Version) after(other Version) bool {
	return cmp.Or(cmp.Compare(v.Sequence, other.Sequence), cmp.Compare(v.Instance, other.Instance)) > 0
}

// A Record is what a host says of itself. It does not change once it is made.
type Record struct {
	Version Version     `cbor:"1,keyasint"`
	Name    string      `cbor:"2,keyasint"`
	IPv4    netip.Addr  `cbor:"3,keyasint"` // that it would like
	Drained bool        `cbor:"4,keyasint,omitempty"`
	Links   []Adjacency `cbor:"5,keyasint,omitempty"` // in order of ID
	// Weight is above 0 if the host is a coordinator. It is the number of bits in the
	// size of its network.
	Weight  uint8 `cbor:"6,keyasint,omitempty"`
	Leaving bool  `cbor:"7,keyasint,omitempty"`

	// Whole is always set by the author. A node of release 71a799c drops the keys from here on
	// as it relays a record, and keeps its version.
	Whole       bool           `cbor:"8,keyasint,omitempty"`
	Features    []string       `cbor:"9,keyasint,omitempty"`
	Complaints  []Complaint    `cbor:"10,keyasint,omitempty"`
	MTU         int            `cbor:"11,keyasint,omitempty"` // that it asks for
	Revocations uint64         `cbor:"12,keyasint,omitempty"` // the digest of those that it has stored
	Author      *notary.Author `cbor:"13,keyasint,omitempty"`
	Twins       []Twin         `cbor:"14,keyasint,omitempty"`
	Offer       direct.Offer   `cbor:"15,keyasint,omitzero"`
	Signature   []byte         `cbor:"-1,keyasint,omitempty"` // a key that sorts after all others

	written     []byte
	peers       []ids.Host            // see talkers
	certificate *identity.Certificate // that it has been checked against
	leaf        bool
}

// An Adjacency is one end's word that a link works.
type Adjacency struct {
	Link ids.Link `cbor:"1,keyasint"`
	Peer ids.Host `cbor:"2,keyasint"`
	// Silent marks a link that carries packets, but has no channel: the agent at
	// its far end has stopped.
	Silent bool `cbor:"3,keyasint,omitempty"`
	Cost   Cost `cbor:"4,keyasint,omitzero"`
}

// A Cost is what a link costs. The zero value counts as 1.
type Cost struct {
	Value float64 `cbor:"1,keyasint,omitempty"`
	Given bool    `cbor:"2,keyasint,omitempty"` // by an operator, and not measured
}

// agreed settles between two ends: a given cost beats a measured one, and otherwise the higher wins.
func (c Cost) agreed(other Cost) Cost {
	if other.Given && !c.Given || other.Given == c.Given && cmp.Or(other.Value, 1) > cmp.Or(c.Value, 1) {
		c = other
	}
	if c.Value == 1 {
		return Cost{} // so that a network of local cables is planned by hops
	}
	return Cost{Value: c.Value}
}

func (r *Record) host() ids.Host { return r.Version.Host }

// lists reports whether the record has a link to a host.
func (r *Record) lists(id ids.Link, peer ids.Host) bool {
	a, found := findLink(r.Links, id)
	return found && a.Peer == peer
}

func findLink(links []Adjacency, id ids.Link) (Adjacency, bool) {
	at, found := slices.BinarySearchFunc(links, id, func(a Adjacency, id ids.Link) int { return cmp.Compare(a.Link, id) })
	if !found {
		return Adjacency{}, false
	}
	return links[at], true
}

// A database holds the newest record of each host.
type database map[ids.Host]*entry

type entry struct {
	*Record
	seen   uint32 // the latest view that reached it
	lostAt uint32 // in seconds, when a view first did not; 0 while they do
	lapsed bool   // its number has, so that any other version replaces it
}

// updateRecord issues the node's own record again if it has changed.
func (n *Node) updateRecord() {
	var links []Adjacency
	for _, l := range n.links {
		if l.live && (l.channel || l.carries()) && (!l.isLeaf() || n.vouchesFor(l)) && !n.shuns(l) {
			links = append(links, Adjacency{Link: l.id, Peer: l.peer, Silent: !l.channel, Cost: l.cost})
		}
	}
	r := &Record{
		Version:     Version{Host: n.Self, Sequence: min(n.sequence+1, lastNumber), Instance: n.Instance + n.lapses.restarts},
		Name:        n.Name,
		IPv4:        n.member().IPv4,
		Drained:     n.Drained,
		Links:       links,
		Weight:      n.election.weight,
		Leaving:     n.leaving,
		Whole:       true,
		Features:    n.Features,
		Complaints:  n.complaints(),
		MTU:         n.MTU,
		Offer:       n.offer,
		Revocations: n.Revocations,
		Twins:       n.ownTwins(),
	}
	same := r.IPv4 == n.own.IPv4 && r.Weight == n.own.Weight && r.Leaving == n.own.Leaving && r.Revocations == n.own.Revocations &&
		r.Drained == n.own.Drained && slices.Equal(r.Links, n.own.Links) && slices.Equal(r.Complaints, n.own.Complaints) &&
		slices.Equal(r.Twins, n.own.Twins) && r.Offer.Equal(n.own.Offer)
	if same && !n.reissue || n.lapses.own != 0 {
		return
	}
	n.reissue = false
	n.sign(r)
	n.own = r
	n.sequence = r.Version.Sequence
	n.flooding.patch = nil
	if n.Notary != nil {
		r = r.asAllowed(n.Notary.Certificate(), n.Pools)
		for i, a := range links {
			r.Links[i].Silent = a.Silent // a leaf believes itself
		}
	}
	n.store(r, n.Self)
}

// recallRecords makes records from the active plan, older than any real one. Without
// them, a restarted node would take a neighbour whose agent is stopped to be gone.
func (n *Node) recallRecords() {
	for _, m := range n.memory.Active.Members {
		if m.Host == n.Self || m.Absence != Present {
			continue
		}
		r := &Record{
			Version:  Version{Host: m.Host},
			Name:     m.Name,
			IPv4:     m.IPv4,
			Drained:  m.Drained,
			Links:    slices.Clone(m.Links),
			Features: n.memory.Active.Features,
			MTU:      n.memory.Active.MTU,
			leaf:     m.Leaf,
		}
		for i := range r.Links {
			r.Links[i].Silent = true
		}
		n.records[m.Host] = &entry{Record: r}
	}
}
