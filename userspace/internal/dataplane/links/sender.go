package links

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
)

// controlPriority is TC_PRIO_CONTROL, which puts a probe ahead of the host's
// packets. A process without CAP_NET_ADMIN could not ask for it.
const controlPriority = 7

// A Sender has a socket for each kind of link. None receives: echoes end in XDP.
type Sender struct {
	namespace *netns.NsHandle
	sockets   map[int]int // by family
}

// NewSender must be called in the namespace.
func NewSender(ns *netns.NsHandle) (*Sender, error) {
	ethernet, err := openSocket(unix.AF_PACKET, unix.SOCK_RAW)
	if err != nil {
		return nil, fmt.Errorf("opening a socket for probes: %w", err)
	}
	return &Sender{namespace: ns, sockets: map[int]int{unix.AF_PACKET: ethernet}}, nil
}

func openSocket(family, kind int) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority) // it works without
	}
	return fd, err
}

// udp opens a socket when it is first needed: a large lab has no descriptors to spare.
func (s *Sender) udp(family int) int {
	if _, open := s.sockets[family]; !open {
		err := namespace.Do(s.namespace, func() error {
			fd, err := openSocket(family, unix.SOCK_DGRAM)
			if err == nil {
				nic.SendAsControl(fd, family)
				s.sockets[family] = fd
			}
			return err
		})
		if err != nil {
			return -1
		}
	}
	return s.sockets[family]
}

// Close closes the sockets.
func (s *Sender) Close() {
	for _, fd := range s.sockets {
		_ = unix.Close(fd)
	}
}

// Send never waits.
func (s *Sender) Send(t Target, body []byte) error {
	message := slices.Concat(t.prefix, body)
	port := int(t.Remote.Port())
	local := t.Local.Addr()
	remote := t.Remote.Addr()
	switch {
	case local.Is4():
		from := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(t.Ifindex), Spec_dst: local.As4()})
		return unix.Sendmsg(s.udp(unix.AF_INET), message, from, &unix.SockaddrInet4{Addr: remote.As4(), Port: port}, 0)
	case local.Is6():
		from := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(t.Ifindex), Addr: local.As16()})
		return unix.Sendmsg(s.udp(unix.AF_INET6), message, from, &unix.SockaddrInet6{Addr: remote.As16(), Port: port}, 0)
	default:
		to := &unix.SockaddrLinklayer{Ifindex: t.Ifindex, Protocol: bits.ReverseBytes16(bpf.EtherType)}
		return unix.Sendto(s.sockets[unix.AF_PACKET], message, 0, to)
	}
}
