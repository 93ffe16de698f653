package geocast

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// Limits of the protocol.
const (
	MaxRouters = bpf.MaxRouters
	MinKeySize = 16

	maxPath  = 128
	maxFrame = 1200 // which any link carries, also in UDP
	macSize  = 16
)

// A Refusal is the reason for which an advertisement changed nothing.
type Refusal string

// The refusals.
const (
	Truncated Refusal = "truncated"
	Oversized Refusal = "oversized" // the frame, a path or the whole table
	Forged    Refusal = "forged"    // or made with another key
	Replayed  Refusal = "replayed"  // or sent before a restart
	Malformed Refusal = "malformed"
	Stranger  Refusal = "stranger" // not from a live neighbour to this router
)

// Refusals lists them.
var Refusals = []Refusal{Truncated, Oversized, Forged, Replayed, Malformed, Stranger}

func (r Refusal) Error() string { return "the advertisement is refused: " + string(r) }

// A heading starts a frame. docs/wire-format.md describes it.
type heading struct {
	Version, Kind    uint8
	Length           uint16 // of the frame, which Ethernet may pad
	Sender, Receiver ID
	Nonce, Echo      uint64
	Sequence         uint64
	Part, Parts      uint16 // no parts: the frame only exchanges nonces
}

var headingSize = binary.Size(heading{})

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)[:macSize]
}

func seal(key []byte, h heading, routes []byte) []byte {
	h.Version, h.Kind, h.Length = bpf.Version, uint8(bpf.ControlAdvertisement), uint16(headingSize+len(routes)+macSize)
	frame, _ := binary.Append(nil, binary.BigEndian, h) // it has a fixed size
	frame = append(frame, routes...)
	return append(frame, mac(key, frame)...)
}

func open(key, frame []byte) (h heading, routes []byte, err error) {
	_, err = binary.Decode(frame, binary.BigEndian, &h)
	switch end := int(h.Length) - macSize; {
	case len(frame) > maxFrame || h.Length > maxFrame:
		return h, nil, Oversized
	case err != nil || end < headingSize || len(frame) < int(h.Length):
		return h, nil, Truncated
	case !hmac.Equal(frame[end:h.Length], mac(key, frame[:end])):
		return h, nil, Forged
	default:
		return h, frame[headingSize:end], nil
	}
}

const routeSize = 16 + 2 // and 8 for each router

// encode splits routes into parts that fit a frame each.
func encode(routes []Route) (parts [][]byte) {
	for _, route := range routes {
		var coverage [16]byte
		if route.Coverage != nil {
			coverage = route.Coverage.Addr().As16()
		}
		entry := binary.BigEndian.AppendUint16(coverage[:], uint16(len(route.Path)))
		for _, id := range route.Path {
			entry = binary.BigEndian.AppendUint64(entry, uint64(id))
		}
		if last := len(parts) - 1; last >= 0 && headingSize+len(parts[last])+len(entry)+macSize <= maxFrame {
			parts[last] = append(parts[last], entry...)
		} else {
			parts = append(parts, entry)
		}
	}
	return parts
}

func decode(part []byte, sender ID) (routes []Route, err error) {
	for len(part) > 0 {
		if len(part) < routeSize {
			return nil, Malformed
		}
		coverage, length := netip.AddrFrom16([16]byte(part)), int(binary.BigEndian.Uint16(part[16:]))
		if length > maxPath {
			return nil, Oversized
		}
		if length == 0 || len(part) < routeSize+8*length || !coverage.IsUnspecified() && !Prefix.Contains(coverage) {
			return nil, Malformed
		}
		var route Route
		for id := range slices.Chunk(part[routeSize:][:8*length], 8) {
			route.Path = append(route.Path, ID(binary.BigEndian.Uint64(id)))
		}
		if slices.Index(route.Path, sender) != length-1 {
			return nil, Malformed
		}
		if !coverage.IsUnspecified() {
			route.Coverage = new(AreaOf(coverage))
		}
		routes, part = append(routes, route), part[routeSize+8*length:]
	}
	return routes, nil
}
