package join

import (
	"net/netip"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// A Host is a member's name and addresses.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr
}

// Hosts lists the members of the active plan. It costs far less than Network.
func (m *Member) Hosts() (hosts []Host, err error) {
	var active *mesh.Plan
	if err := m.doSoon(func() { active = m.memory.Active.Present() }); err != nil {
		return nil, err
	}
	pools := m.pools()
	for _, member := range active.Members {
		hosts = append(hosts, Host{member.Name, member.IPv4, pools.IPv6For(member.Name)})
	}
	return hosts, nil
}

// HasPrefixes reports whether this node announces any of IPv4, or of IPv6.
func (m *Member) HasPrefixes(ipv6 bool) bool { return m.announcing(ipv6).Load() }
