package edge

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// address sets the host's addresses and routes. An old address goes last, since the kernel
// removes with it the routes that still name it as their source.
func (e *Edge) address(s Settings) error {
	if err := e.add(s.IPv4); err != nil {
		return err
	}
	target := routes.Target{Interface: e.host.Attrs().Index, IPv4: s.IPv4, IPv6: s.IPv6}
	err := e.add(s.IPv6)
	e.noIPv6 = errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP)
	if e.noIPv6 {
		e.log.Warn("IPv6 is turned off on this host, which so has only its IPv4 address")
		target.IPv6 = netip.Addr{}
	} else if err != nil {
		return err
	}
	e.routes.Aim(target, s.Routes)
	if err := e.routes.Sync(); err != nil {
		return err
	}
	addrs, err := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(e.host, netlink.FAMILY_ALL) })
	for _, addr := range addrs {
		if !addr.IP.Equal(s.IPv4.AsSlice()) && !addr.IP.Equal(s.IPv6.AsSlice()) {
			err = errors.Join(err, netlink.AddrDel(e.host, &addr))
		}
	}
	return err
}

func (e *Edge) add(own netip.Addr) error {
	whole := netip.PrefixFrom(own, own.BitLen())
	if err := netlink.AddrReplace(e.host, &netlink.Addr{IPNet: nic.IPNet(whole), Flags: unix.IFA_F_NODAD}); err != nil {
		return fmt.Errorf("giving %s the address %s: %w", HostInterface, own, err)
	}
	return nil
}
