// Package nic asks about, and sets, what an interface's driver does. It acts in
// the calling thread's network namespace.
package nic

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

// IPNet is a prefix as the netlink library takes it.
func IPNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// XDPFeatures are what a driver says that it can do, as in linux/netdev.h.
type XDPFeatures uint64

// The features that forwarding needs.
const (
	Basic    XDPFeatures = 1 << iota // runs a program
	Redirect                         // the program can redirect
	Transmit                         // sends what is redirected to it
	_
	_
	ReceiveJumbo  // gives a program frames in several buffers
	TransmitJumbo // and sends such
)

// XDP returns the features of an interface, if the kernel tells them (6.3 and later).
func XDP(link netlink.Link) (features XDPFeatures, known bool) {
	const devGet, attrIfindex, attrFeatures = 1, 1, 3
	reply, _ := ask("netdev", devGet, nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(link.Attrs().Index))))
	if values := find(reply, attrFeatures); len(values) == 1 && len(values[0]) == 8 {
		return XDPFeatures(binary.NativeEndian.Uint64(values[0])), true
	}
	return 0, false
}

// TakesRedirects reports whether an interface that runs a program natively sends
// what is redirected to it. A veth does only if its far end has a program or GRO,
// so where the kernel does not tell, it is taken not to.
func TakesRedirects(link netlink.Link) bool {
	if features, known := XDP(link); known {
		return features&Transmit != 0
	}
	return link.Type() != "veth"
}

// SurelyTakesRedirects is TakesRedirects for where no probe would show a mistake.
func SurelyTakesRedirects(link netlink.Link, driver string) bool {
	if features, known := XDP(link); known {
		return features&Transmit != 0
	}
	return slices.Contains([]string{"virtio_net", "mlx5_core", "i40e", "ice", "ixgbe", "igb", "igc", "bnxt_en", "ena"}, driver)
}
