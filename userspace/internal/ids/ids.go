// Package ids has the numbers by which both planes know hosts and links.
//
// A node has two IDs. On the wire it is a wire.NodeID, which follows from its name. Everywhere
// else it is a Host, since two hosts of a joined network may claim one name.
package ids

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// A Host tells a host from any other. In a joined network it lasts until the host reboots.
type Host uint64

// A Link names a link from one plan to the next. In a joined network both ends use the same.
type Link uint64

func (id Host) String() string { return fmt.Sprintf("%016x", uint64(id)) }
func (id Link) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Hash derives a number from a description. It is never zero.
func Hash(format string, parts ...any) uint64 {
	sum := sha256.Sum256(fmt.Appendf(nil, format, parts...))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// An End is one of a link's. Over UDP its Interface is "", unless it keeps to an uplink.
type End struct {
	Host      Host
	Interface string
}

// LinkBetween is the same at both ends. Two ends have one UDP link in each family, whatever their addresses become.
func LinkBetween(a, b End, ipv6 bool) Link {
	if b.Host < a.Host {
		a, b = b, a
	}
	return Link(Hash("%x %q %x %q %t", uint64(a.Host), a.Interface, uint64(b.Host), b.Interface, ipv6))
}
