package channel

import (
	"encoding/binary"

	"github.com/spinney-net/spinney/internal/datagram"
)

const (
	// EtherType marks the frames of the control plane. The programs pass them to the kernel.
	EtherType = 0x88b6
	// DefaultPort is that of UDP links.
	DefaultPort = 7746

	frameVersion    = 1
	frameHeaderSize = 4
	// A datagram starts with zeros where data has its cookie.
	cookieSize = 8
	// maxPayload is the least that QUIC allows, and fits every link.
	maxPayload = 1200
)

// The kinds of frame follow those of probes and advertisements.
const (
	kindHello = 0x83
	kindQUIC  = 0x84
)

// A Path is the way to a neighbour.
type Path = datagram.Path

// A Refusal is why a frame or a channel changed nothing.
type Refusal string

// The refusals.
const (
	Malformed  Refusal = "malformed"   // cut short, or not as the format has it
	Oversized  Refusal = "oversized"   // past a limit
	WrongKey   Refusal = "wrong_key"   // or forged: no secret of this host's vouches for it
	Replayed   Refusal = "replayed"    // a hello that is no newer than one before
	Flood      Refusal = "flood"       // more than the host takes the time to check
	Uninvited  Refusal = "uninvited"   // on an interface that was not named, or with no hello before it
	Early      Refusal = "early"       // a probe or data, from a member whose end of a UDP link was ready first
	Handshake  Refusal = "handshake"   // a channel failed before it was open
	TurnedAway Refusal = "turned_away" // a member that this node has no room or use for

	BadCertificate Refusal = "bad_certificate" // the far end's, or by its word this host's
	Released       Refusal = "released_host"   // which can make no link to a host's own key
)

// Refusals lists them all.
var Refusals = []Refusal{
	Malformed, Oversized, WrongKey, Replayed, Flood, Uninvited, Early, Handshake, TurnedAway,
	BadCertificate, Released,
}

func (r Refusal) Error() string { return string(r) }

// frameOf gives the payload its length, since Ethernet pads a short frame.
func frameOf(kind byte, payload []byte) []byte {
	header := binary.BigEndian.AppendUint16([]byte{frameVersion, kind}, uint16(len(payload)))
	return append(header, payload...)
}

func parseFrame(frame []byte) (kind byte, payload []byte, err error) {
	if len(frame) < frameHeaderSize || frame[0] != frameVersion {
		return 0, nil, Malformed
	}
	kind = frame[1]
	size := int(binary.BigEndian.Uint16(frame[2:]))
	switch {
	case size > maxPayload:
		return 0, nil, Oversized
	case size > len(frame)-frameHeaderSize || kind != kindHello && kind != kindQUIC:
		return 0, nil, Malformed
	}
	return kind, frame[frameHeaderSize:][:size], nil
}
