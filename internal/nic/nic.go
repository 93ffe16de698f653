// Package nic asks about, and sets, what an interface's driver does. It acts in
// the calling thread's network namespace.
package nic

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// SetFeatures turns offloads on and off, under ethtool's names for them.
func SetFeatures(name string, features map[string]bool) error {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	if err := tool.Change(name, features); err != nil {
		return fmt.Errorf("setting the offloads of %s: %w", name, err)
	}
	return nil
}

// StopOffloading makes an interface send only whole packets with their checksums.
func StopOffloading(name string) error {
	return SetFeatures(name, map[string]bool{
		"tx-checksum-ip-generic": false, "tx-checksum-sctp": false, "tx-tcp-segmentation": false,
		"tx-tcp6-segmentation": false, "tx-udp-segmentation": false, "tx-gso-list": false,
	})
}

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
)

// XDP returns the features of an interface, if the kernel tells them (6.3 and later).
func XDP(link netlink.Link) (features XDPFeatures, known bool) {
	const devGet, attrIfindex, attrFeatures = 1, 1, 3
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return 0, false
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	// The library's Genlmsg leaves rubbish in the two reserved bytes, which the kernel refuses.
	request.AddRawData([]byte{devGet, 1, 0, 0})
	request.AddRawData(nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(link.Attrs().Index))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return 0, false
	}
	attrs, _ := nl.ParseRouteAttr(replies[0][nl.SizeofGenlmsg:])
	for _, attr := range attrs {
		if attr.Attr.Type == attrFeatures && len(attr.Value) == 8 {
			return XDPFeatures(binary.NativeEndian.Uint64(attr.Value)), true
		}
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
