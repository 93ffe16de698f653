package nic

import (
	"encoding/binary"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// ask sends a command to a generic netlink family, and returns the attributes of its reply.
func ask(name string, command byte, attrs ...*nl.RtAttr) ([]byte, error) {
	byName := nl.NewRtAttr(unix.CTRL_ATTR_FAMILY_NAME, nl.ZeroTerminated(name))
	reply, err := exchange(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, byName)
	if err != nil {
		return nil, fmt.Errorf("the kernel's %s interface: %w", name, err)
	}
	id := find(reply, unix.CTRL_ATTR_FAMILY_ID)
	if len(id) == 0 {
		return nil, fmt.Errorf("the kernel has no %s interface", name)
	}
	return exchange(binary.NativeEndian.Uint16(id[0]), command, attrs...)
}

func exchange(family uint16, command byte, attrs ...*nl.RtAttr) ([]byte, error) {
	request := nl.NewNetlinkRequest(int(family), unix.NLM_F_ACK)
	// The library's Genlmsg, which its GenlFamilyGet uses too, reads the two
	// reserved bytes from past its own end. The kernel refuses any but zeros.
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
