package routes

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
)

// Local has the prefixes whose packets the host takes itself, and so need not forward.
type Local map[cidr.Key]bool

// ListLocal looks in the calling thread's namespace.
func ListLocal() (Local, error) {
	socket, err := fib.Open()
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	local := Local{}
	return local, socket.List(fib.Filter{Table: unix.RT_TABLE_LOCAL}, func(r fib.Route) {
		if r.Type == unix.RTN_LOCAL {
			local[cidr.Of(r.Prefix)] = true
		}
	})
}

// Covers reports whether all of a prefix is the host's own.
func (l Local) Covers(prefix netip.Prefix) bool {
	for bits := prefix.Bits(); bits >= 0 && len(l) > 0; bits-- {
		if l[cidr.Of(netip.PrefixFrom(prefix.Addr(), bits))] {
			return true
		}
	}
	return false
}
