package mesh

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Message is all that one node has to tell a neighbour at one time. It is CBOR (RFC 8949),
// and a receiver ignores keys that it does not know.
type Message struct {
	Holding Holding    `cbor:"1,keyasint"`
	Summary []Version  `cbor:"2,keyasint,omitempty"` // first on a channel: the records that the sender holds
	Records []*Record  `cbor:"3,keyasint,omitempty"`
	Missing []ids.Host `cbor:"4,keyasint,omitempty"` // whose records the sender wants
	Steps   []Step     `cbor:"5,keyasint,omitempty"`
}

// The options are constants, which the library accepts.
var (
	encoding, _ = cbor.CoreDetEncOptions().EncMode()
	decoding, _ = cbor.DecOptions{MaxArrayElements: maxRecords, MaxMapPairs: 64, IndefLength: cbor.IndefLengthForbidden}.DecMode()
)

func encode[T *Message | *Member | *Change | WaveID](value T) []byte {
	data, _ := encoding.Marshal(value) // these types hold nothing that CBOR lacks
	return data
}

// Encode returns the message as it travels.
func (m *Message) Encode() []byte { return encode(m) }

// Decode reads a message, and checks it against the limits.
func Decode(data []byte) (*Message, error) {
	var m Message
	if err := decoding.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	for _, r := range m.Records {
		if r == nil {
			return nil, errors.New("a record is empty")
		}
		if err := checkHost(r.host(), r.Name, r.IPv4, r.Links); err != nil {
			return nil, err
		}
	}
	for _, step := range m.Steps {
		if step.Order != nil && step.Order.Plan != nil {
			if err := step.Order.Plan.check(); err != nil {
				return nil, err
			}
		}
	}
	return &m, nil
}

// Encode returns the plan whole, for storing.
func (p *Plan) Encode() []byte { return encode(changeFor(nil, p, nil)) }

// DecodePlan reads a stored plan.
func DecodePlan(data []byte) (*Plan, error) {
	var c Change
	if err := decoding.Unmarshal(data, &c); err != nil {
		return nil, err
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	return c.apply(nil)
}

func (c *Change) check() error {
	for i, m := range c.Members {
		if m == nil {
			return errors.New("a member is empty")
		}
		if err := checkHost(m.Host, m.Name, m.IPv4, m.Links); err != nil {
			return err
		}
		beyondLinks := func(link uint16) bool { return int(link) > len(m.Links) }
		if len(m.Parents) > bpf.MaxLabels || slices.ContainsFunc(m.Parents, beyondLinks) {
			return fmt.Errorf("%q has a parent that is no neighbour", m.Name)
		}
		if i > 0 && compareMembers(c.Members[i-1], m) >= 0 {
			return errors.New("the members are out of order")
		}
	}
	return nil
}

func checkHost(host ids.Host, name string, ipv4 netip.Addr, links []Adjacency) error {
	if err := CheckName(name); err != nil {
		return err
	}
	switch {
	case !ipv4.Is4():
		return fmt.Errorf("%q has no IPv4 address", name)
	case len(links) > MaxLinks:
		return fmt.Errorf("%q has %d links, and the limit is %d", name, len(links), MaxLinks)
	}
	for i, a := range links {
		if a.Peer == host || i > 0 && links[i-1].Link >= a.Link {
			return fmt.Errorf("%q lists its links wrongly", name)
		}
		if a.Cost.Value != 0 && !IsCost(a.Cost.Value) {
			return fmt.Errorf("%q has a link that costs %g", name, a.Cost.Value)
		}
	}
	return nil
}

// IsCost reports whether a link may cost this much.
func IsCost(cost float64) bool { return cost >= MinCost && cost <= MaxCost }

// CheckName says what is wrong with a node's name, if anything.
func CheckName(name string) error {
	switch {
	case name == "" || len(name) > MaxNameSize:
		return fmt.Errorf("a node's name has from 1 to %d bytes, not %d", MaxNameSize, len(name))
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q is not plain text", name)
	}
	return nil
}
