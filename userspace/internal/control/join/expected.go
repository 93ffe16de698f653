package join

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// callerGrace is how long one who has said hello has to make a link.
const callerGrace = 10 * time.Second

// callers are the addresses that hellos with the key have come from. A route into the network
// that covers one would capture the answers.
type callers struct {
	mu      sync.Mutex
	heardAt map[netip.Addr]time.Time
}

// hear reports whether the address is new.
func (c *callers) hear(addr netip.Addr) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, known := c.heardAt[addr]
	if !known && len(c.heardAt) >= mesh.MaxLinks {
		return false
	}
	if c.heardAt == nil {
		c.heardAt = map[netip.Addr]time.Time{}
	}
	c.heardAt[addr] = time.Now()
	return !known
}

func (c *callers) recent() []netip.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.heardAt, func(_ netip.Addr, at time.Time) bool { return time.Since(at) > callerGrace })
	return slices.Collect(maps.Keys(c.heardAt))
}

// expected lists the addresses that the node sends UDP to, and may have no link with yet.
func (m *Member) expected() []netip.Addr {
	addrs := m.callers.recent()
	for _, resolved := range m.peers {
		for _, address := range resolved {
			addrs = append(addrs, address.Addr())
		}
	}
	return addrs
}

func (m *Member) expect() {
	if m.udpAddress().IsValid() {
		m.Node.Expect(m.expected())
	}
}
