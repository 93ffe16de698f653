package join

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
)

// usesUDP reports whether the node may have UDP links.
func (s Settings) usesUDP() bool { return s.Listen.IsValid() || len(s.Peers) > 0 || len(s.Direct) > 0 }

func (s Settings) listensAtOneAddress() bool {
	return s.Listen.IsValid() && !s.Listen.Addr().IsUnspecified()
}

// callsBy lists the uplinks by which the node calls. "" is whichever the kernel prefers.
func (s Settings) callsBy() []string {
	if len(s.Uplinks) > 0 || !s.usesUDP() {
		return s.Uplinks
	}
	return []string{""}
}

// openPorts returns them by uplink. It must be called in the node's namespace.
func (m *Member) openPorts() (ports map[string][]datagram.Port, err error) {
	ports = map[string][]datagram.Port{}
	ports[""], err = m.openMainPorts()
	for _, uplink := range m.Uplinks {
		if err == nil {
			ports[uplink], err = m.openUplink(uplink)
		}
	}
	for uplink, each := range ports {
		for _, port := range each {
			m.ports[uplink] = append(m.ports[uplink], port.Number())
			if err != nil {
				port.Close()
			}
		}
	}
	return ports, err
}

func (m *Member) openMainPorts() ([]datagram.Port, error) {
	switch {
	case m.Listen.IsValid():
		port, err := m.openPort(m.Listen)
		if err != nil {
			return nil, err
		}
		return m.withPort(port, m.lasting.Ports[""]), nil // for the links from before it listened
	case !slices.Contains(m.callsBy(), ""):
		return nil, nil
	}
	calling, err := m.openCallingPort("")
	if err != nil {
		return nil, err
	}
	// Two hosts that do not listen, and have each other as peers, meet at the usual port. So do the
	// links of release 71a799c, which called from there.
	return m.withPort(calling, channel.DefaultPort), nil
}

// withPort adds a second, if it has a number and is free.
func (m *Member) withPort(first datagram.Port, number uint16) []datagram.Port {
	if number != 0 {
		if second, err := m.openPort(anyAddress(number)); err == nil {
			return []datagram.Port{first, second}
		}
	}
	return []datagram.Port{first}
}

func (m *Member) openUplink(name string) ([]datagram.Port, error) {
	port, err := m.openCallingPort(name)
	if err != nil {
		return nil, err
	}
	uplink, err := datagram.NewUplink(port)
	if err != nil {
		port.Close()
		return nil, fmt.Errorf("the uplink %s: %w", name, err)
	}
	return []datagram.Port{uplink}, nil
}

// openCallingPort takes a random one, so that it does not clash with that of a NAT which is a node too. It
// keeps it from run to run, since links and a NAT's bindings outlast the agent.
func (m *Member) openCallingPort(uplink string) (*datagram.UDP, error) {
	port, err := m.openPort(anyAddress(m.lasting.Ports[uplink]))
	if errors.Is(err, unix.EADDRINUSE) {
		port, err = m.openPort(anyAddress(0))
	}
	if err != nil {
		return nil, err
	}
	if m.lasting.Ports == nil {
		m.lasting.Ports = map[string]uint16{}
	}
	m.lasting.Ports[uplink] = port.Number()
	return port, nil
}

func (m *Member) openPort(at netip.AddrPort) (*datagram.UDP, error) {
	port, err := datagram.OpenUDP(at)
	if err == nil {
		port.SetClass(m.config.Class())
	}
	return port, err
}

func anyAddress(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Unspecified(), port) }

func allOf(ports map[string][]datagram.Port) []datagram.Port {
	return slices.Concat(slices.Collect(maps.Values(ports))...)
}

// hasPortOf reports whether a UDP link's end here is still open.
func (m *Member) hasPortOf(w way) bool {
	if w.Uplink == "" && m.listensAtOneAddress() && m.Listen.Addr() != w.Local.Addr() {
		return false
	}
	return slices.Contains(m.ports[w.Uplink], w.Local.Port())
}

// callsFrom reports whether a channel ends at the port that the node calls from.
func (m *Member) callsFrom(c *channel.Channel) bool {
	ports := m.ports[c.Mine.Interface]
	return c.Path.IsUDP() && len(ports) > 0 && ports[0] == c.Path.Local.Port()
}
