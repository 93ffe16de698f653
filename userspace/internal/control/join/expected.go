package join

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// callerGrace is how long one who has said hello has to make a link.
const callerGrace = 10 * time.Second

func (m *Member) hearCaller(addr netip.Addr) {
	select {
	case m.calls <- addr:
	default:
	}
}

func (m *Member) noteCaller(addr netip.Addr) {
	if _, known := m.callers[addr]; known || len(m.callers) < mesh.MaxLinks {
		m.callers[addr] = m.now()
		m.pending.apply = m.pending.apply || !known
	}
}

func (m *Member) forgetOldCallers() {
	before := len(m.callers)
	maps.DeleteFunc(m.callers, func(_ netip.Addr, at time.Duration) bool { return m.now()-at > callerGrace })
	m.pending.apply = m.pending.apply || len(m.callers) != before
}

// expected lists the addresses that the node sends UDP to, and may have no link with yet. A route
// into the network that covered one would capture what is sent.
func (m *Member) expected() []netip.Addr {
	addrs := slices.Collect(maps.Keys(m.callers))
	for _, resolved := range m.peers {
		for _, address := range resolved {
			addrs = append(addrs, address.Addr())
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs
}
