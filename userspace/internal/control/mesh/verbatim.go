package mesh

import (
	"bytes"
	"fmt"
)

// A record or a member is relayed, stored and digested as the bytes that its author wrote. So
// keys that a later release adds pass through this one.

// These have the fields, and not the methods.
type (
	recordFields Record
	memberFields Member
)

func (r *Record) bytes() []byte {
	if r.written == nil {
		r.written = encode((*recordFields)(r))
	}
	return r.written
}

func (m *Member) bytes() []byte {
	if m.written == nil {
		m.written = encode((*memberFields)(m))
	}
	return m.written
}

// MarshalCBOR implements cbor.Marshaler.
func (r *Record) MarshalCBOR() ([]byte, error) { return r.bytes(), nil }

// MarshalCBOR implements cbor.Marshaler.
func (m *Member) MarshalCBOR() ([]byte, error) { return m.bytes(), nil }

// UnmarshalCBOR implements cbor.Unmarshaler, and checks the limits.
func (r *Record) UnmarshalCBOR(data []byte) (err error) {
	if r.written, err = decodeHost(data, (*recordFields)(r)); err != nil {
		return err
	}
	return r.check()
}

// UnmarshalCBOR implements cbor.Unmarshaler, and checks the limits.
func (m *Member) UnmarshalCBOR(data []byte) (err error) {
	if m.written, err = decodeHost(data, (*memberFields)(m)); err != nil {
		return err
	}
	return m.check()
}

func decodeHost[Fields *recordFields | *memberFields](data []byte, fields Fields) (written []byte, err error) {
	if len(data) > maxHostSize {
		return nil, fmt.Errorf("a host is described in %d bytes, and the limit is %d", len(data), maxHostSize)
	}
	return bytes.Clone(data), decoding.Unmarshal(data, fields)
}
