package nic

import (
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// IsGone reports whether a look-up failed because there is no such interface.
func IsGone(err error) bool {
	_, gone := errors.AsType[netlink.LinkNotFoundError](err)
	return gone
}

// IsSetUp reports whether the interface is administratively up.
func IsSetUp(attrs *netlink.LinkAttrs) bool { return attrs.RawFlags&unix.IFF_UP != 0 }

// HasCarrier reports whether the interface is up, and so is its far end.
func HasCarrier(attrs *netlink.LinkAttrs) bool {
	return IsSetUp(attrs) && attrs.RawFlags&unix.IFF_LOWER_UP != 0
}

// Addresses returns the first twelve bytes of an Ethernet header.
func Addresses(destination, source net.HardwareAddr) (both [12]byte) {
	copy(both[:6], destination)
	copy(both[6:], source)
	return both
}

// SendAsControl marks a UDP socket's datagrams as network control (DSCP CS6, RFC 4594). It also
// keeps them whole, whatever the kernel has heard of the path's MTU, as XDP's are.
func SendAsControl(fd, family int) {
	const networkControl = 48 << 2
	// None of these fails on a socket of its family.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, networkControl)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	if family == unix.AF_INET6 {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
	}
	const controlPriority = 7 // TC_PRIO_CONTROL; IP_TOS has just set another
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority)
}
