package nic

import (
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// ask sends a command to a generic netlink family, and returns the attributes of its reply.
func ask(name string, command byte, attrs ...*nl.RtAttr) ([]byte, error) {
	family, err := netlink.GenlFamilyGet(name)
	if err != nil {
		return nil, err
	}
	request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
	// The library's Genlmsg leaves rubbish in the two reserved bytes, which the kernel refuses.
	request.AddRawData([]byte{command, 1, 0, 0})
	for _, attr := range attrs {
		request.AddRawData(attr.Serialize())
	}
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return nil, err
	}
	return replies[0][nl.SizeofGenlmsg:], nil
}

// find returns the values at a path of nested attributes.
func find(data []byte, path ...uint16) (values [][]byte) {
	if len(path) == 0 {
		return [][]byte{data}
	}
	attrs, _ := nl.ParseRouteAttr(data)
	for _, attr := range attrs {
		if attr.Attr.Type&^unix.NLA_F_NESTED == path[0] {
			values = append(values, find(attr.Value, path[1:]...)...)
		}
	}
	return values
}
