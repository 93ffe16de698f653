package announce

import (
	"errors"
	"fmt"
	"maps"
	"math"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// maxOrigins leaves room for hosts that have gone.
const maxOrigins = 30_000

// A Message is CBOR, and a receiver ignores keys that it does not know. The first on a
// channel has the versions of all that the sender holds.
type Message struct {
	Have    []Have   `cbor:"1,keyasint,omitempty"`
	Updates []Update `cbor:"2,keyasint,omitempty"`
	Receipt bool     `cbor:"3,keyasint,omitempty"` // for the last message that had updates
}

// A Have says which version of an origin the sender has reached. It is 0 for one that it has forgotten.
type Have struct {
	_       struct{} `cbor:",toarray"`
	Origin  ids.Host
	Version uint64
}

// An Update has the first of an origin's pages that are newer than a version, in order.
type Update struct {
	Origin ids.Host `cbor:"1,keyasint"`
	After  uint64   `cbor:"2,keyasint,omitempty"`
	Pages  []Page   `cbor:"3,keyasint"`
}

// A Page is some of an origin's prefixes.
type Page struct {
	Number   uint16 `cbor:"1,keyasint"`
	Version  uint64 `cbor:"2,keyasint"`
	Prefixes []byte `cbor:"3,keyasint,omitempty"` // in order, as package cidr writes them
	Floor    uint64 `cbor:"4,keyasint,omitempty"`

	keys []cidr.Key
}

var decoding, _ = cbor.DecOptions{MaxArrayElements: maxOrigins, MaxMapPairs: 64, IndefLength: cbor.IndefLengthForbidden}.DecMode()

// Encode returns the message as it travels.
func (m *Message) Encode() []byte {
	data, _ := cbor.Marshal(m) // it holds nothing that CBOR lacks
	return data
}

// Decode reads a message, and checks it.
func Decode(data []byte) (*Message, error) {
	var m Message
	if err := decoding.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	for _, have := range m.Have {
		if have.Version > math.MaxInt64 {
			return nil, errors.New("a version is out of range")
		}
	}
	for _, u := range m.Updates {
		if err := u.unpack(); err != nil {
			return nil, fmt.Errorf("the prefixes of %016x: %w", uint64(u.Origin), err)
		}
	}
	return &m, nil
}

func (p *Page) pack() {
	for _, key := range p.keys {
		p.Prefixes = key.Append(p.Prefixes)
	}
}

func (u Update) unpack() (err error) {
	if len(u.Pages) == 0 {
		return errors.New("an update is empty")
	}
	last := u.After
	for i := range u.Pages {
		p := &u.Pages[i]
		if p.Version <= last || p.Version > math.MaxInt64 || p.Number > floorPage || p.Floor > p.Version {
			return errors.New("a page is out of order or of range")
		}
		last = p.Version
		if p.keys, err = cidr.ReadAll(p.Prefixes); err != nil {
			return err
		}
		for at, key := range p.keys {
			if pageOf(key) != p.Number || at > 0 && cidr.Compare(p.keys[at-1], key) >= 0 {
				return fmt.Errorf("%s is out of its place", key)
			}
		}
	}
	return nil
}

// Changes counts those to what the node holds.
func (n *Node) Changes() uint64 { return n.changes }

// Snapshot returns what the node holds of others, for Restore. It is cheap: the work is in the
// function that it returns, which any goroutine may call, and which pauses now and then.
func (n *Node) Snapshot(pause func()) (encode func() []byte) {
	copies := map[ids.Host]*origin{}
	for id, o := range n.origins {
		if id != n.Self && len(o.pages) > 0 {
			copies[id] = &origin{pages: maps.Clone(o.pages)}
		}
	}
	return func() []byte {
		var m Message
		for _, id := range sortedKeys(copies) {
			u := Update{Origin: id, Pages: copies[id].after(0)}
			for i := range u.Pages {
				u.Pages[i].pack()
				pause()
			}
			m.Updates = append(m.Updates, u)
		}
		return m.Encode()
	}
}

// Restore takes up a snapshot, so that a restarted agent has the network's prefixes from the start.
func (n *Node) Restore(snapshot []byte) error {
	m, err := Decode(snapshot)
	if err != nil {
		return err
	}
	for _, u := range m.Updates {
		if u.Origin != n.Self {
			n.take(u)
		}
	}
	return nil
}
