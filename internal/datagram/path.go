// Package datagram has the sockets on which an agent talks to its neighbours, on Ethernet and in
// UDP. What they send goes ahead of the host's own packets, and they never wait for room.
package datagram

import (
	"fmt"
	"net"
	"net/netip"
)

// A Path is the way to a neighbour: a MAC address on an interface, or a pair of UDP addresses.
type Path struct {
	Ifindex       int
	MAC           [6]byte
	Local, Remote netip.AddrPort // Local is not known before the neighbour has answered
}

// Broadcast is the way to whoever is on an interface.
func Broadcast(ifindex int) Path {
	return Path{Ifindex: ifindex, MAC: [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}
}

// IsUDP reports whether the path crosses a routed network.
func (p Path) IsUDP() bool { return p.Remote.IsValid() }

// Network implements net.Addr.
func (Path) Network() string { return "spinney" }

func (p Path) String() string {
	if p.IsUDP() {
		return p.Remote.String()
	}
	return fmt.Sprintf("%s%%%d", net.HardwareAddr(p.MAC[:]), p.Ifindex)
}

// Address leaves out what a UDP sender does not choose.
func (p Path) Address() Path {
	if p.IsUDP() {
		return Path{Remote: p.Remote}
	}
	return p
}
