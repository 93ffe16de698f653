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

// NetworkControl is the DSCP CS6 of RFC 4594.
const NetworkControl uint8 = 48
