package node

import (
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
)

// publishMACs tells the programs which frames are for this host. It must follow findInterfaces,
// and come before an interface gets a program: one that is not listed takes every frame.
func (n *Node) publishMACs() error {
	own := map[int][][6]byte{}
	checked := map[int]bool{}
	for _, i := range n.interfaces {
		if i.Role == attach.Link && i.Link != nil {
			listMACs(own, i)
			for _, index := range append([]int{i.Index()}, i.Ports...) {
				checked[index] = n.isChecked(i)
			}
		}
	}
	return n.kernel.SetCheckedMACs(own, checked)
}

// listMACs adds an interface and its ports. A bond's frames come with its own index in generic
// mode, and with a port's in native mode. In some of its modes, peers are given a port's address.
func listMACs(own map[int][][6]byte, i *attach.Interface) {
	mac := i.Link.Attrs().HardwareAddr
	own[i.Index()] = withMAC(nil, mac)
	for _, index := range i.Ports {
		own[index] = withMAC(nil, mac)
		port, err := netlink.LinkByIndex(index)
		if err != nil {
			continue // it has just gone, which brings another survey
		}
		own[index] = withMAC(own[index], port.Attrs().HardwareAddr)
		own[i.Index()] = withMAC(own[i.Index()], port.Attrs().HardwareAddr)
	}
}

func withMAC(macs [][6]byte, mac net.HardwareAddr) [][6]byte {
	if len(mac) != 6 || slices.Contains(macs, [6]byte(mac)) {
		return macs
	}
	return append(macs, [6]byte(mac))
}
