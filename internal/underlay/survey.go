package underlay

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
)

// A Survey remembers the kernel's lists, so that a hundred links cost hardly more than one. It is
// for one moment, and one goroutine.
type Survey struct {
	Routes
	owners     map[netip.Addr]int
	interfaces map[int]netlink.Link
	neighbours map[int]map[netip.Addr]net.HardwareAddr
}

// NewSurvey looks at nothing yet.
func NewSurvey(r Routes) *Survey {
	return &Survey{Routes: r, interfaces: map[int]netlink.Link{}, neighbours: map[int]map[netip.Addr]net.HardwareAddr{}}
}

// Owner returns the index of the interface that has an address, or 0.
func (s *Survey) Owner(own netip.Addr) int {
	if s.owners == nil {
		s.owners = map[netip.Addr]int{}
		addrs, _ := nic.List(func() ([]netlink.Addr, error) { return s.AddrList(nil, netlink.FAMILY_ALL) })
		for _, addr := range addrs {
			if s.owners[addrOf(addr.IP)] == 0 || s.Name(addr.LinkIndex) != "" {
				s.owners[addrOf(addr.IP)] = addr.LinkIndex
			}
		}
	}
	return s.owners[own]
}

// Name returns that of an interface which could carry a link, and otherwise "".
func (s *Survey) Name(ifindex int) string {
	link, known := s.interfaces[ifindex]
	if !known && ifindex != 0 {
		link, _ = s.LinkByIndex(ifindex)
		s.interfaces[ifindex] = link
	}
	if link == nil || link.Attrs().Flags&net.FlagLoopback != 0 {
		return ""
	}
	return link.Attrs().Name
}

// MAC returns that of a way's next hop, or nil until the kernel has learnt it. The probes make it ask.
func (s *Survey) MAC(way Way) (net.HardwareAddr, error) {
	if s.neighbours[way.Ifindex] == nil {
		list, err := nic.List(func() ([]netlink.Neigh, error) { return s.NeighList(way.Ifindex, netlink.FAMILY_ALL) })
		if err != nil {
			return nil, fmt.Errorf("listing the kernel's neighbours: %w", err)
		}
		s.neighbours[way.Ifindex] = map[netip.Addr]net.HardwareAddr{}
		for _, n := range list {
			s.neighbours[way.Ifindex][addrOf(n.IP)] = n.HardwareAddr
		}
	}
	return s.neighbours[way.Ifindex][way.NextHop], nil
}
