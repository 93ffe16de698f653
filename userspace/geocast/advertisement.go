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

// A frameHeader starts a frame. docs/wire-format.md describes it.
type frameHeader struct {
	Version, Kind    uint8
	Length           uint16 // of the frame, which Ethernet may pad
	Sender, Receiver ID
	Nonce, Echo      uint64
	Sequence         uint64
	Part, Parts      uint16 // with no parts, Part is one of the notices
}

// The notices. The first release of Spinney has only the first. It reads the second and the last
// as that, and is sent no other.
const (
	plainNonces = 0
	nonces      = 0x8000 // and the sender takes the two below
	changes     = 0x8001 // the digest of the sender's table, and what leads to that from its last
	repeat      = 0x8002 // asks for the whole table
	// listening says that the sender has restarted, and that its last table stands. The first release takes
	// it for the last part of one, and so keeps that too.
	listening = 0xffff
)

func (h frameHeader) is(notice uint16) bool { return h.Parts == 0 && h.Part == notice }

var frameHeaderSize = binary.Size(frameHeader{})

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)[:macSize]
}

func seal(key []byte, h frameHeader, routes []byte) []byte {
	h.Version = bpf.Version
	h.Kind = uint8(bpf.ControlAdvertisement)
	h.Length = uint16(frameHeaderSize + len(routes) + macSize)
	frame, _ := binary.Append(nil, binary.BigEndian, h) // it has a fixed size
	frame = append(frame, routes...)
	return append(frame, mac(key, frame)...)
}

// IsFrom reports whether a frame names a router as its sender.
func IsFrom(frame []byte, sender ID) bool {
	var h frameHeader
	_, err := binary.Decode(frame, binary.BigEndian, &h)
	return err == nil && h.Sender == sender
}

func open(key, frame []byte) (h frameHeader, routes []byte, err error) {
	_, err = binary.Decode(frame, binary.BigEndian, &h)
	switch end := int(h.Length) - macSize; {
	case len(frame) > maxFrame || h.Length > maxFrame:
		return h, nil, Oversized
	case err != nil || end < frameHeaderSize || len(frame) < int(h.Length):
		return h, nil, Truncated
	case !hmac.Equal(frame[end:h.Length], mac(key, frame[:end])):
		return h, nil, Forged
	default:
		return h, frame[frameHeaderSize:end], nil
	}
}

const (
	routeSize  = 16 + 2 // and 8 for each router
	digestSize = 8
	partSize   = maxFrame - macSize - 48 // what the header leaves
)

func appendRoute(to []byte, route Route) []byte {
	var coverage [16]byte
	if route.Coverage != nil {
		coverage = route.Coverage.Addr().As16()
	}
	to = binary.BigEndian.AppendUint16(append(to, coverage[:]...), uint16(len(route.Path)))
	for _, id := range route.Path {
		to = binary.BigEndian.AppendUint64(to, uint64(id))
	}
	return to
}

// digest is a route's share of its table's, which is their sum. No route has 0.
func (r Route) digest() uint64 {
	if r.Path == nil {
		return 0
	}
	sum := sha256.Sum256(appendRoute(make([]byte, 0, 128), r))
	return binary.BigEndian.Uint64(sum[:])
}

// encode splits routes into parts that fit a frame each.
func encode(routes []Route) (parts [][]byte) {
	for _, route := range routes {
		entry := appendRoute(nil, route)
		if last := len(parts) - 1; last >= 0 && len(parts[last])+len(entry) <= partSize {
			parts[last] = append(parts[last], entry...)
		} else {
			parts = append(parts, entry)
		}
	}
	return parts
}

func decode(part []byte, sender ID) (routes []Route, err error) {
	for len(part) > 0 {
		route, rest, err := readRoute(part, sender)
		if err != nil {
			return nil, err
		}
		routes = append(routes, route)
		part = rest
	}
	return routes, nil
}

func readRoute(part []byte, sender ID) (route Route, rest []byte, err error) {
	if len(part) < routeSize {
		return route, nil, Malformed
	}
	coverage := netip.AddrFrom16([16]byte(part))
	length := int(binary.BigEndian.Uint16(part[16:]))
	if length > maxPath {
		return route, nil, Oversized
	}
	if length == 0 || len(part) < routeSize+8*length || !coverage.IsUnspecified() && !Prefix.Contains(coverage) {
		return route, nil, Malformed
	}
	route.Path = make(Path, length)
	for i := range route.Path {
		route.Path[i] = ID(binary.BigEndian.Uint64(part[routeSize+8*i:]))
	}
	if slices.Index(route.Path, sender) != length-1 {
		return route, nil, Malformed
	}
	if !coverage.IsUnspecified() {
		route.Coverage = new(AreaOf(coverage))
	}
	return route, part[routeSize+8*length:], nil
}

// appendChange writes a router's new route. If it has none, that is an empty path, and then its ID.
func appendChange(to []byte, origin ID, route Route) []byte {
	to = appendRoute(to, route)
	if route.Path == nil {
		to = binary.BigEndian.AppendUint64(to, uint64(origin))
	}
	return to
}

func decodeChanges(body []byte, sender ID) (digest uint64, routes map[ID]Route, err error) {
	if len(body) < digestSize {
		return 0, nil, Malformed
	}
	routes = map[ID]Route{}
	for rest := body[digestSize:]; len(rest) > 0; {
		if len(rest) >= routeSize+8 && [routeSize]byte(rest) == [routeSize]byte{} {
			routes[ID(binary.BigEndian.Uint64(rest[routeSize:]))] = Route{}
			rest = rest[routeSize+8:]
			continue
		}
		var route Route
		if route, rest, err = readRoute(rest, sender); err != nil {
			return 0, nil, err
		}
		routes[route.Path[0]] = route
	}
	return binary.BigEndian.Uint64(body), routes, nil
}
