package announce

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Message is CBOR, and a receiver ignores keys that it does not know. The first on a
// channel has the versions of all that the sender holds.
type Message struct {
	Have    []Have   `cbor:"1,keyasint,omitempty"`
	Updates []Update `cbor:"2,keyasint,omitempty"`
	Receipt bool     `cbor:"3,keyasint,omitempty"` // for the last message that had updates

	// Ahead goes on where Updates must stop, at the sender's first partial page. It has a key of
	// its own, so that a receiver that knows no partial pages takes none for whole.
	Ahead        []Update `cbor:"4,keyasint,omitempty"`
	AheadReceipt bool     `cbor:"5,keyasint,omitempty"`
}

// A Have says which version of an origin the sender has reached in whole pages. It is 0 for one that it has forgotten.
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
	Goal   uint64   `cbor:"4,keyasint,omitempty"` // the version at which the transfer ends, if it goes on
}

// A Page is some of an origin's prefixes.
type Page struct {
	Number   uint16 `cbor:"1,keyasint"`
	Version  uint64 `cbor:"2,keyasint"`
	Prefixes []byte `cbor:"3,keyasint,omitempty"` // in order, as package cidr writes them
	Floor    uint64 `cbor:"4,keyasint,omitempty"`
	// A partial page has what is left of the prefixes that it had at the version WholeAt, or 0 if
	// that is not known. It lacks those that were added later.
	Partial bool   `cbor:"5,keyasint,omitempty"`
	WholeAt uint64 `cbor:"6,keyasint,omitempty"`
	Proof   *Proof `cbor:"7,keyasint,omitempty"`
	Backups []byte `cbor:"8,keyasint,omitempty"` // further prefixes, written likewise
	Unfit   []byte `cbor:"9,keyasint,omitempty"` // some of either

	keys  []cidr.Key
	ranks *ranks
}

var decoding, _ = cbor.DecOptions{MaxArrayElements: maxOrigins, MaxMapPairs: 64, IndefLength: cbor.IndefLengthForbidden}.DecMode()

// Encode returns the message as it travels.
func (m *Message) Encode() []byte {
	data, _ := cbor.Marshal(m) // it holds nothing that CBOR lacks
	return data
}

func (m *Message) isEmpty() bool {
	return !m.Receipt && !m.AheadReceipt && len(m.Have)+len(m.Updates)+len(m.Ahead) == 0
}

// Decode reads a message, and checks it. No version is an error, since that would close the
// channel of a neighbour that only passes it on. Receive ignores those that it does not believe.
func Decode(data []byte) (*Message, error) {
	var m Message
	if err := decoding.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	if err := m.unpack(); err != nil {
		return nil, err
	}
	return &m, nil
}

func (m *Message) unpack() error {
	for _, u := range m.Updates {
		if slices.ContainsFunc(u.Pages, func(p Page) bool { return p.Partial }) {
			return errors.New("a partial page is among the whole ones")
		}
	}
	return errors.Join(unpackAll(m.Updates), unpackAll(m.Ahead))
}

func unpackAll(updates []Update) error {
	for _, u := range updates {
		if err := u.unpack(); err != nil {
			return fmt.Errorf("the prefixes of %016x: %w", uint64(u.Origin), err)
		}
	}
	return nil
}

// last is the version of the newest page.
func (u Update) last() uint64 { return u.Pages[len(u.Pages)-1].Version }

func (p *Page) wholeAt() uint64 {
	if p.Partial {
		return p.WholeAt
	}
	return p.Version
}

func (p *page) travelling(number uint16) Page {
	out := Page{Number: number, Version: p.version, Floor: p.floor, Proof: p.proof, keys: p.keys, ranks: p.ranks}
	if p.isPartial() {
		out.Partial = true
		out.WholeAt = p.wholeAt
	}
	return out
}

func (u Update) unpack() (err error) {
	if len(u.Pages) == 0 {
		return errors.New("an update is empty")
	}
	restoreAuthors(u.Pages)
	last := u.After
	for i := range u.Pages {
		p := &u.Pages[i]
		if p.Version <= last || p.Number > floorPage || p.Floor > p.Version {
			return errors.New("a page is out of order or of range")
		}
		if p.Partial && (p.WholeAt >= p.Version || p.Number == floorPage) {
			return errors.New("a page cannot be partial as it says")
		}
		last = p.Version
		if p.keys, err = p.readKeys(p.Prefixes); err != nil {
			return err
		}
		if err := p.unpackRanks(); err != nil {
			return err
		}
	}
	return nil
}

func (p *Page) readKeys(packed []byte) ([]cidr.Key, error) {
	keys, err := cidr.ReadAll(packed)
	for at, key := range keys {
		if pageOf(key) != p.Number || at > 0 && cidr.Compare(keys[at-1], key) >= 0 {
			return nil, fmt.Errorf("%s is out of its place", key)
		}
	}
	return keys, err
}
