// Package cidr has the form in which prefixes are held by the million. A netip.Prefix is nearly
// twice as large, and has a pointer for the garbage collector to follow.
package cidr

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
)

// A Key is a prefix.
type Key struct {
	ipv6 bool
	addr [16]byte // IPv4 has the first four
	bits uint8
}

// Of returns the key of a valid prefix, without the bits past its length.
func Of(prefix netip.Prefix) Key {
	k := Key{ipv6: !prefix.Addr().Is4(), bits: uint8(prefix.Bits())}
	copy(k.addr[:], prefix.Masked().Addr().AsSlice())
	return k
}

// Prefix is the reverse of Of.
func (k Key) Prefix() netip.Prefix {
	if k.ipv6 {
		return netip.PrefixFrom(netip.AddrFrom16(k.addr), int(k.bits))
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(k.addr[:])), int(k.bits))
}

func (k Key) String() string { return k.Prefix().String() }

// Is6 reports whether it is of IPv6.
func (k Key) Is6() bool { return k.ipv6 }

// Compare puts IPv4 first, and a prefix just before those inside it.
func Compare(a, b Key) int {
	switch {
	case a.ipv6 == b.ipv6:
		return cmp.Or(bytes.Compare(a.addr[:], b.addr[:]), cmp.Compare(a.bits, b.bits))
	case a.ipv6:
		return 1
	default:
		return -1
	}
}

// The lengths of IPv6 follow those of IPv4 in one byte.
const (
	firstIPv6Length = 33
	lastLength      = firstIPv6Length + 128
)

// Append writes a byte for the family and the length, and the bytes of the address that count.
func (k Key) Append(to []byte) []byte {
	length := k.bits
	if k.ipv6 {
		length += firstIPv6Length
	}
	return append(append(to, length), k.addr[:(k.bits+7)/8]...)
}

// ReadAll takes what Append has written of any number of keys.
func ReadAll(data []byte) (keys []Key, err error) {
	for len(data) > 0 {
		k := Key{bits: data[0], ipv6: data[0] >= firstIPv6Length}
		if k.ipv6 {
			k.bits -= firstIPv6Length
		}
		size := 1 + (int(k.bits)+7)/8
		if data[0] > lastLength || len(data) < size {
			return nil, errors.New("a prefix is too long, or cut short")
		}
		copy(k.addr[:], data[1:size])
		if spare := k.bits % 8; spare != 0 && data[size-1]<<spare != 0 {
			return nil, errors.New("a prefix has bits set past its length")
		}
		keys = append(keys, k)
		data = data[size:]
	}
	return keys, nil
}

// Check says why a prefix cannot lie behind a node, if it cannot.
func Check(prefix netip.Prefix) error {
	switch addr := prefix.Addr(); {
	case !prefix.IsValid() || addr.Is4In6():
		return fmt.Errorf("%s is not a prefix", prefix)
	case prefix != prefix.Masked():
		return fmt.Errorf("%s has bits set past its length; its network is %s", prefix, prefix.Masked())
	case addr.IsUnspecified() && prefix.Bits() < 8: // the default route, or a part such as 0.0.0.0/1
		return nil
	case !addr.IsGlobalUnicast():
		return fmt.Errorf("%s is not a unicast prefix", prefix)
	}
	return nil
}

// Covers reports whether all of inner lies in outer.
func Covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}
