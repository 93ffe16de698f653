package edge

import (
	"errors"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func ingressFilter(ifindex int, priority uint16, handle uint32) netlink.FilterAttrs {
	return netlink.FilterAttrs{
		LinkIndex: ifindex,
		Parent:    netlink.HANDLE_MIN_INGRESS,
		Handle:    handle,
		Priority:  priority,
		Protocol:  unix.ETH_P_ALL,
	}
}

// addFilter keeps any hook that the interface has, as for a traffic shaper.
func addFilter(place netlink.FilterAttrs, program *ebpf.Program) error {
	hook := netlink.QdiscAttrs{LinkIndex: place.LinkIndex, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
	if err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: hook}); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	return netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: place, Fd: program.FD(), Name: "spinney", DirectAction: true})
}
