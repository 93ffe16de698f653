package datagram

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// A UDP socket serves both families, if it is bound to a wildcard.
type UDP struct {
	*socket
	port uint16
	ipv6 bool
}

// OpenUDP opens one in the calling thread's namespace.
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
	}
	if s.ipv6 {
		family = unix.AF_INET6
		options = append(options,
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0},
			[3]int{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1})
	}
	s.socket, err = openSocket(family, 0, func(fd int) error {
		for _, o := range options {
			if err := unix.SetsockoptInt(fd, o[0], o[1], o[2]); err != nil {
				return err
			}
		}
		nic.SendAsControl(fd, family)
		return unix.Bind(fd, s.sockaddr(netip.AddrPortFrom(addr, s.port)))
	})
	return err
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
		var path Path
		switch from := d.from.(type) {
		case *unix.SockaddrInet4:
			path.Remote = netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port))
		case *unix.SockaddrInet6:
			path.Remote = netip.AddrPortFrom(netip.AddrFrom16(from.Addr).Unmap(), uint16(from.Port))
		}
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
	var from []byte
	switch local := path.Local.Addr(); {
	case local.Is4():
		from = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(path.Ifindex), Spec_dst: local.As4()})
	case local.Is6():
		from = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(path.Ifindex), Addr: local.As16()})
	}
	return s.send(append(binary.NativeEndian.AppendUint64(nil, cookie), payload...), from, s.sockaddr(path.Remote))
}
