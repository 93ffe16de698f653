package mesh

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Message is all that one node has to tell a neighbour at one time. It is CBOR (RFC 8949),
// and a receiver ignores keys that it does not know.
type Message struct {
	Holding Holding    `cbor:"1,keyasint"`
	Summary []Version  `cbor:"2,keyasint,omitempty"` // the records that the sender holds
	Records []*Record  `cbor:"3,keyasint,omitempty"`
	Missing []ids.Host `cbor:"4,keyasint,omitempty"` // whose records the sender wants
	Steps   []Step     `cbor:"5,keyasint,omitempty"`

	// Fingerprint sums up the records in the sender's view. Only release 71a799c sends none, and
	// that knows none of the keys from here on, nor briefs or patches.
	Fingerprint uint64       `cbor:"6,keyasint,omitempty"`
	Compare     bool         `cbor:"7,keyasint,omitempty"` // the receiver is to send a summary if its own differs
	Ask         bool         `cbor:"8,keyasint,omitempty"` // it is to send any message
	Own         *RecordPatch `cbor:"9,keyasint,omitempty"`
	Withdrawal  string       `cbor:"10,keyasint,omitempty"` // why the sender cannot stage plans, and stands aside
	Marks       []uint64     `cbor:"11,keyasint,omitempty"` // of the records in the summary, if the sender signs
}

// The options are constants, which the library accepts.
var (
	encoding, _ = cbor.CoreDetEncOptions().EncMode()
	decoding, _ = cbor.DecOptions{MaxArrayElements: maxRecords, MaxMapPairs: 64, IndefLength: cbor.IndefLengthForbidden}.DecMode()
)

func encode[T *Message | *recordFields | *memberFields | *Change | []string | WaveID](value T) []byte {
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
	if slices.Contains(m.Records, nil) {
		return nil, errors.New("a record is empty")
	}
	if err := checkMTU(m.Holding.MTU); err != nil {
		return nil, err
	}
	m.Withdrawal = plain(m.Withdrawal)
	for _, step := range m.Steps {
		if step.Answer != nil {
			step.Answer.Refusal = plain(step.Answer.Refusal)
		}
		err := step.Plan.check()
		if err == nil && step.Order != nil {
			err = step.Order.Plan.check()
		}
		if err != nil {
			return nil, err
		}
	}
	return &m, nil
}

// plain makes a reason fit to be sent, logged and shown.
func plain(text string) string {
	text = strings.ToValidUTF8(text[:min(len(text), maxDetailSize)], "")
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}

// Encode returns the plan whole, for storing.
func (p *Plan) Encode() []byte { return encode(p.whole()) }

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
	if c == nil {
		return nil
	}
	if slices.Contains(c.Members, nil) {
		return errors.New("a member is empty")
	}
	return cmp.Or(checkOrder(c.Members), checkFeatures(c.Features), checkMTU(c.MTU))
}

func checkOrder(members []*Member) error {
	for i := 1; i < len(members); i++ {
		if compareMembers(members[i-1], members[i]) >= 0 {
			return errors.New("the members are out of order")
		}
	}
	return nil
}

func (m *Member) check() error {
	beyondLinks := func(link uint16) bool { return int(link) > len(m.Links) }
	if len(m.Parents) > bpf.MaxLabels || slices.ContainsFunc(m.Parents, beyondLinks) {
		return fmt.Errorf("%.40q has a parent that is no neighbour", m.Name)
	}
	return checkHost(m.Host, m.Name, m.IPv4, m.Links)
}

func (r *Record) check() error {
	for i, c := range r.Complaints {
		if err := identity.CheckName(c.Name); err != nil {
			return err
		}
		r.Complaints[i].Detail = plain(c.Detail)
	}
	r.Complaints = r.Complaints[:min(len(r.Complaints), maxComplaints)]
	r.Twins = r.Twins[:min(len(r.Twins), maxTwins)]
	return cmp.Or(checkHost(r.host(), r.Name, r.IPv4, r.Links), checkFeatures(r.Features), checkMTU(r.MTU), r.Offer.Check())
}

func checkHost(host ids.Host, name string, ipv4 netip.Addr, links []Adjacency) error {
	if err := identity.CheckName(name); err != nil {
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
