package edge

import (
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

var errGone = errors.New("it was deleted at once")

// makePair makes a veth between the host and a program. Their MAC addresses end in
// number and the one after.
func makePair(host, peer string, mtu int, number byte) error {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name = host
	veth.MTU = mtu
	veth.PeerName = peer
	veth.PeerMTU = uint32(max(mtu, peerMTU))
	// An address that is given is one that udev does not replace.
	veth.HardwareAddr = pairMAC(number)
	veth.PeerHardwareAddr = pairMAC(number + 1)
	return netlink.LinkAdd(veth)
}

func pairMAC(number byte) net.HardwareAddr { return net.HardwareAddr{2, 0x88, 0xb5, 0, 0, number} }

func raisePair(host, peer netlink.Link) error {
	// XDP sees neither a checksum that is left to the hardware nor a packet that
	// is left to be segmented. With GRO on, a veth takes redirected frames.
	name := host.Attrs().Name
	err := errors.Join(nic.StopOffloading(name), nic.SetFeatures(name, map[string]bool{"rx-gro": true}))
	for _, end := range []netlink.Link{peer, host} {
		if end.Attrs().MasterIndex != 0 {
			err = errors.Join(err, netlink.LinkSetNoMaster(end))
		}
		if !nic.IsSetUp(end.Attrs()) || end.Attrs().RawFlags&unix.IFF_NOARP == 0 {
			// It has no neighbours to look for. This fails if IPv6 is off, which is as good.
			_ = netlink.LinkSetIP6AddrGenMode(end, nl.IN6_ADDR_GEN_MODE_NONE)
			err = errors.Join(err, netlink.LinkSetARPOff(end), netlink.LinkSetMulticastOff(end), netlink.LinkSetUp(end))
		}
	}
	return err
}
