// Package census lets any member see the whole network. A question spreads from neighbour to neighbour,
// and each answer goes back the way that the question came. So a network that nobody asks says nothing,
// and a hung node delays no answer but its own. The package has no sockets and no clock.
package census

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// What is kept of a report, which comes from another host.
const (
	maxMessageSize = 256 << 10
	maxTroubles    = 16
	maxLinks       = 512
	maxText        = 400
	maxName        = 100
)

// A Message is a question, or with a Report an answer.
type Message struct {
	Question uint64  `cbor:"1,keyasint"`           // is random
	Forget   string  `cbor:"2,keyasint,omitempty"` // a node, before answering
	Report   *Report `cbor:"3,keyasint,omitempty"`
}

// A Report is what a host says of itself.
type Report struct {
	Host     ids.Host  `cbor:"1,keyasint"`
	Version  string    `cbor:"2,keyasint,omitempty"`
	Secrets  int       `cbor:"3,keyasint,omitempty"` // of the network's, that it holds
	Expires  time.Time `cbor:"4,keyasint,omitzero"`
	Troubles []string  `cbor:"5,keyasint,omitempty"`
	Links    []Side    `cbor:"6,keyasint,omitempty"`
}

// A Place tells a host's links apart, also after either end has rebooted.
type Place struct {
	Neighbour string `cbor:"1,keyasint" json:"neighbour"`
	Own       string `cbor:"2,keyasint,omitempty" json:"own,omitempty"` // the interface, or over UDP the uplink if any
	Theirs    string `cbor:"3,keyasint,omitempty" json:"theirs,omitempty"`
	Family    uint8  `cbor:"4,keyasint,omitempty" json:"family,omitempty"` // 4 or 6 over UDP
}

// A Side is a link as one end sees it.
type Side struct {
	Place     Place         `cbor:"1,keyasint"`
	State     string        `cbor:"2,keyasint"`
	Detail    string        `cbor:"3,keyasint,omitempty"`
	Loss      float64       `cbor:"4,keyasint,omitempty"`
	RoundTrip time.Duration `cbor:"5,keyasint,omitempty"`
	Flaps     uint64        `cbor:"6,keyasint,omitempty"`
	Bytes     uint64        `cbor:"7,keyasint,omitempty"` // sent
	Sealed    bool          `cbor:"8,keyasint,omitempty"`
	Since     time.Time     `cbor:"9,keyasint,omitzero"` // it has been dead
}

// Encode first cuts the report down to the limits.
func (m Message) Encode() []byte {
	if m.Report != nil {
		m.Report = m.Report.clipped()
	}
	data, _ := cbor.Marshal(m) // it has no type that CBOR lacks
	return data
}

// Decode keeps no more than the limits allow.
func Decode(data []byte) (m Message, err error) {
	if len(data) > maxMessageSize {
		return m, errors.New("a report is too large")
	}
	err = cbor.Unmarshal(data, &m)
	m.Forget = clip(m.Forget, maxText)
	if m.Report != nil {
		m.Report = m.Report.clipped()
	}
	return m, err
}

func (r Report) clipped() *Report {
	const detailed = 32 // links, or the message could pass its limit
	troubles, sides := r.Troubles, r.Links
	r.Version = clip(r.Version, maxName)
	r.Expires = plausible(r.Expires)
	r.Troubles = nil
	r.Links = nil
	for _, text := range troubles[:min(len(troubles), maxTroubles)] {
		r.Troubles = append(r.Troubles, clip(text, maxText))
	}
	details := 0
	for _, s := range sides[:min(len(sides), maxLinks)] {
		s.Place = Place{clip(s.Place.Neighbour, 255), clip(s.Place.Own, 16), clip(s.Place.Theirs, 16), s.Place.Family}
		s.State = clip(s.State, 16)
		s.Detail = clip(s.Detail, maxText)
		s.Since = plausible(s.Since)
		if s.Detail != "" {
			details++
		}
		if details > detailed {
			s.Detail = ""
		}
		if math.IsNaN(s.Loss) {
			s.Loss = 0
		}
		s.Loss = min(max(s.Loss, 0), 1)
		r.Links = append(r.Links, s)
	}
	return &r
}

func clip(text string, size int) string { return strings.ToValidUTF8(text[:min(len(text), size)], "") }

// plausible drops a time that JSON could not hold.
func plausible(t time.Time) time.Time {
	if t.Year() < 2000 || t.Year() > 9000 {
		return time.Time{}
	}
	return t
}
