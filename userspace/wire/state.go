package wire

import (
	"encoding/binary"

	"github.com/spinney-net/spinney/bpf"
)

var (
	detectorSize = binary.Size(Interval{})
	hubSize      = binary.Size(bpf.Hub{})
	visitsSize   = binary.Size(bpf.Visits{})
	trailSize    = binary.Size(bpf.Trail{})
	layerSize    = binary.Size(bpf.Layer{})
	geocastSize  = binary.Size(bpf.Geocast{})
)

// An Interval is the positions of one subtree, both ends included.
type Interval struct{ First, Last uint32 }

// Holds reports whether the node at position is in the subtree.
func (i Interval) Holds(position uint32) bool { return i.First <= position && position <= i.Last }

// State is what a packet carries in recovery. Only its mode's part is sent.
type State struct {
	Detector Interval   // ILFR: the subtree of the node that met the failure
	Hubs     []bpf.Hub  // NFR: a stack, the next hub last
	Visits   bpf.Visits // gravity-pressure
	Layer    bpf.Layer  // RRL
	Geocast  bpf.Geocast
	Trail    bpf.Trail // the depth-first search
}

// MaxStateSize is the most bytes of state that a packet in this mode carries.
func MaxStateSize(mode bpf.Mode) int {
	return (&State{Hubs: make([]bpf.Hub, bpf.MaxHubs)}).size(mode)
}

func (s *State) size(mode bpf.Mode) int {
	switch mode {
	case bpf.ModeILFR:
		return detectorSize
	case bpf.ModeNFR:
		return len(s.Hubs) * hubSize
	case bpf.ModeGravity, bpf.ModePressure:
		return visitsSize
	case bpf.ModeDepthFirst:
		return trailSize
	case bpf.ModeLayer:
		return layerSize
	case bpf.ModeGeocast:
		return geocastSize
	default:
		return 0
	}
}

// wellFormed reports whether the direction and the state's size suit the mode.
func wellFormed(h bpf.Header) bool {
	size := int(h.StateSize)
	most := MaxStateSize(h.Mode)
	switch h.Mode {
	case bpf.ModeLFRBeforeRoot, bpf.ModeLFRAfterRoot, bpf.ModeILFR:
		return (h.Direction == bpf.DirectionUpward || h.Direction == bpf.DirectionDownward) && size == most
	case bpf.ModeNFR:
		return h.Direction == bpf.DirectionNone && size%hubSize == 0 && size <= most
	default:
		return h.Mode < bpf.ModeEnd && h.Direction == bpf.DirectionNone && size == most
	}
}

func (s *State) decode(mode bpf.Mode, data []byte) (err error) {
	switch mode {
	case bpf.ModeILFR:
		_, err = binary.Decode(data, binary.BigEndian, &s.Detector)
	case bpf.ModeNFR:
		s.Hubs = make([]bpf.Hub, len(data)/hubSize)
		_, err = binary.Decode(data, binary.BigEndian, s.Hubs)
	case bpf.ModeGravity, bpf.ModePressure:
		_, err = binary.Decode(data, binary.BigEndian, &s.Visits)
	case bpf.ModeDepthFirst:
		_, err = binary.Decode(data, binary.BigEndian, &s.Trail)
	case bpf.ModeLayer:
		_, err = binary.Decode(data, binary.BigEndian, &s.Layer)
	case bpf.ModeGeocast:
		_, err = binary.Decode(data, binary.BigEndian, &s.Geocast)
	}
	return err
}

func (s *State) append(b []byte, mode bpf.Mode) ([]byte, error) {
	switch mode {
	case bpf.ModeILFR:
		return binary.Append(b, binary.BigEndian, s.Detector)
	case bpf.ModeNFR:
		return binary.Append(b, binary.BigEndian, s.Hubs)
	case bpf.ModeGravity, bpf.ModePressure:
		return binary.Append(b, binary.BigEndian, s.Visits)
	case bpf.ModeDepthFirst:
		return binary.Append(b, binary.BigEndian, s.Trail)
	case bpf.ModeLayer:
		return binary.Append(b, binary.BigEndian, s.Layer)
	case bpf.ModeGeocast:
		return binary.Append(b, binary.BigEndian, s.Geocast)
	default:
		return b, nil
	}
}
