package firewall

import (
	"bytes"
	"encoding/binary"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// An object is a table, a chain, a rule, or some elements of a set.
type object struct {
	family uint8
	attributes
}

type attributes []syscall.NetlinkRouteAttr

// dump lists the objects of a kind whose attributes have some names. It gives none if the kernel refuses.
func dump(kind int, family uint8, names map[int]string) (objects []object) {
	messages, _ := nic.List(func() ([][]byte, error) {
		request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|kind, unix.NLM_F_DUMP)
		request.AddData(&nl.Nfgenmsg{NfgenFamily: family})
		for attribute, name := range names {
			request.AddData(nl.NewRtAttr(attribute, nl.ZeroTerminated(name)))
		}
		return request.Execute(unix.NETLINK_NETFILTER, 0)
	})
	for _, message := range messages {
		if len(message) >= nl.SizeofNfgenmsg {
			objects = append(objects, object{message[0], parse(message[nl.SizeofNfgenmsg:])})
		}
	}
	return objects
}

func parse(data []byte) attributes {
	parsed, _ := nl.ParseRouteAttr(data) // the kernel wrote it
	return parsed
}

func (all attributes) value(kind uint16) []byte {
	for _, a := range all {
		if a.Attr.Type&nl.NLA_TYPE_MASK == kind {
			return a.Value
		}
	}
	return nil
}

func (all attributes) text(kind uint16) string {
	return string(bytes.TrimRight(all.value(kind), "\x00"))
}

func (all attributes) is(kind uint16, number uint32) bool {
	return bytes.Equal(all.value(kind), binary.BigEndian.AppendUint32(nil, number))
}

func (all attributes) nested(kind uint16) attributes { return parse(all.value(kind)) }

func (all attributes) list(kind uint16) (elements []attributes) {
	for _, element := range all.nested(kind) {
		elements = append(elements, parse(element.Value))
	}
	return elements
}
