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
