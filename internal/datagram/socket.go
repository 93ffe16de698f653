package datagram

import (
	"fmt"
	"math/bits"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// controlPriority is TC_PRIO_CONTROL, which puts a frame ahead of the host's packets.
	controlPriority = 7
	receiveBuffer   = 4 << 20
	largestFrame    = 2048
)

// A socket is one that Go's poller waits on.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

func openSocket(family, protocol int, prepare func(fd int) error) (*socket, error) {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return nil, err
	}
	s := &socket{file: os.NewFile(uintptr(fd), "control")}
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = prepare(fd)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	// It works without these.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer)
	return s, nil
}

// Close ends Receive.
func (s *socket) Close() { _ = s.file.Close() }

// A datagram is what one read gives.
type datagram struct {
	data, control []byte
	from          unix.Sockaddr
}

// each calls take with what arrives, until the socket is closed.
func (s *socket) each(take func(datagram)) {
	data := make([]byte, largestFrame)
	control := make([]byte, 128)
	for {
		var d datagram
		err := s.raw.Read(func(fd uintptr) bool {
			size, controlSize, _, from, err := unix.Recvmsg(int(fd), data, control, 0)
			if err == nil {
				d = datagram{data[:size], control[:controlSize], from}
			}
			return err != unix.EAGAIN
		})
		if err != nil {
			return
		}
		if d.from != nil {
			take(d)
		}
	}
}

// send never waits: what finds no room is lost, as it might be on the way.
func (s *socket) send(data, control []byte, to unix.Sockaddr) (err error) {
	if closed := s.raw.Control(func(fd uintptr) { err = unix.Sendmsg(int(fd), data, control, to, 0) }); closed != nil {
		return closed
	}
	return err
}

// An Ethernet socket carries frames on every interface of a namespace.
type Ethernet struct{ *socket }

// OpenEthernet opens one in the calling thread's namespace, which receives a type, or nothing with 0.
func OpenEthernet(etherType uint16) (*Ethernet, error) {
	s, err := openSocket(unix.AF_PACKET, int(bits.ReverseBytes16(etherType)), func(int) error { return nil })
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	return &Ethernet{s}, nil
}

// Receive calls take with each frame's payload, which lasts only for the call.
func (s *Ethernet) Receive(take func(Path, []byte)) {
	s.each(func(d datagram) {
		from, ok := d.from.(*unix.SockaddrLinklayer)
		// A veth, or a NIC that is promiscuous, also passes up what is for others.
		if ok && from.Pkttype != unix.PACKET_OTHERHOST {
			take(Path{Ifindex: from.Ifindex, MAC: [6]byte(from.Addr[:])}, d.data)
		}
	})
}

// Send gives a payload its Ethernet header.
func (s *Ethernet) Send(path Path, etherType uint16, payload []byte) error {
	to := &unix.SockaddrLinklayer{Ifindex: path.Ifindex, Protocol: bits.ReverseBytes16(etherType), Halen: 6}
	copy(to.Addr[:], path.MAC[:])
	return s.send(payload, nil, to)
}
