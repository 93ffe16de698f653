package datagram

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// A Port is where UDP links end.
type Port interface {
	Number() uint16
	Send(path Path, cookie uint64, payload []byte) error
	// Punch sends a datagram that gets no further than the router after the first. So it opens this
	// side's NAT, and does not make the far one remember a stranger.
	Punch(path Path)
	Receive(take func(Path, []byte))
	Close()
}

// A UDP socket serves both families, if it is bound to a wildcard.
type UDP struct {
	*socket
	port uint16
	ipv6 bool
}

// OpenUDP opens one in the calling thread's namespace. With port 0 the kernel chooses.
func OpenUDP(listen netip.AddrPort) (s *UDP, err error) {
	s = &UDP{port: listen.Port(), ipv6: !listen.Addr().Is4()}
	err = s.open(listen.Addr())
	if errors.Is(err, unix.EAFNOSUPPORT) && listen.Addr().IsUnspecified() {
		s.ipv6 = false
		err = s.open(netip.IPv4Unspecified())
	}
	if err != nil {
		return nil, fmt.Errorf("listening on UDP %s: %w", listen, err)
	}
	return s, nil
}

func (s *UDP) open(addr netip.Addr) (err error) {
	family := unix.AF_INET
	options := [][3]int{
		{unix.IPPROTO_IP, unix.IP_FREEBIND, 1}, // the address may come later
		{unix.IPPROTO_IP, unix.IP_PKTINFO, 1},
		// Its datagrams stay whole, whatever the kernel has heard of the path's MTU, as XDP's do.
		{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE},
	}
	if s.ipv6 {
		family = unix.AF_INET6
		options = append(options,
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0},
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1},
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE},
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1},
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_AUTOFLOWLABEL, 0}) // so that they take the path of the data
	}
	s.socket, err = openSocket(family, 0, func(fd int) error {
		for _, o := range options {
			if err := unix.SetsockoptInt(fd, o[0], o[1], o[2]); err != nil {
				return err
			}
		}
		return s.bind(fd, addr)
	})
	if err == nil {
		s.SetClass(nic.NetworkControl)
	}
	return err
}

func (s *UDP) bind(fd int, addr netip.Addr) error {
	if err := unix.Bind(fd, s.sockaddr(netip.AddrPortFrom(addr, s.port))); err != nil {
		return err
	}
	bound, err := unix.Getsockname(fd)
	s.port = addrPortOf(bound).Port()
	return err
}

// Number is its port's.
func (s *UDP) Number() uint16 { return s.port }

// SetClass gives its datagrams a DSCP.
func (s *UDP) SetClass(dscp uint8) {
	_ = s.raw.Control(func(fd uintptr) { // it works without these
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, int(dscp)<<2)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(dscp)<<2)
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority) // IP_TOS has just set another
	})
}

func addrPortOf(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	}
	return netip.AddrPort{}
}

func (s *UDP) sockaddr(a netip.AddrPort) unix.Sockaddr {
	if !s.ipv6 && a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

// Receive calls take with each datagram, which lasts only for the call.
func (s *UDP) Receive(take func(Path, []byte)) {
	s.each(func(d datagram) {
		path := Path{Remote: addrPortOf(d.from)}
		local, ifindex := arrival(d.control)
		path.Local = netip.AddrPortFrom(local, s.port)
		path.Ifindex = ifindex
		take(path, d.data)
	})
}

// arrival returns the address and the interface that a datagram came to.
func arrival(control []byte) (local netip.Addr, ifindex int) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		var (
			info4 unix.Inet4Pktinfo
			info6 unix.Inet6Pktinfo
		)
		if m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_PKTINFO {
			_, _ = binary.Decode(m.Data, binary.NativeEndian, &info4) // the kernel wrote it
			return netip.AddrFrom4(info4.Addr), int(info4.Ifindex)
		}
		if m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_PKTINFO {
			_, _ = binary.Decode(m.Data, binary.NativeEndian, &info6)
			return netip.AddrFrom16(info6.Addr).Unmap(), int(info6.Ifindex)
		}
	}
	return local, 0
}

// Send puts a cookie before a payload. It sends from the path's own address, once that is known.
func (s *UDP) Send(path Path, cookie uint64, payload []byte) error {
	return s.send(append(binary.NativeEndian.AppendUint64(nil, cookie), payload...), departure(path), s.sockaddr(path.Remote))
}

// Punch implements Port.
func (s *UDP) Punch(path Path) {
	const hops = 2
	limit := unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TTL}
	if path.Remote.Addr().Is6() {
		limit = unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_HOPLIMIT}
	}
	limit.SetLen(unix.CmsgLen(4))
	control, _ := binary.Append(departure(path), binary.NativeEndian, limit) // it has a fixed size
	control = append(binary.NativeEndian.AppendUint32(control, hops), make([]byte, unix.CmsgSpace(4)-unix.CmsgLen(4))...)
	_ = s.send(nil, control, s.sockaddr(path.Remote)) // the hellos may get through without it
}

func departure(path Path) (from []byte) {
	switch local := path.Local.Addr(); {
	case local.Is4():
		from = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(path.Ifindex), Spec_dst: local.As4()})
	case local.Is6():
		from = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(path.Ifindex), Addr: local.As16()})
	}
	return from
}
