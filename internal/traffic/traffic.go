// Package traffic sends bounded loads through ordinary sockets, and counts what arrives.
package traffic

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Host calls a function in its network namespace.
type Host func(func() error) error

const receiveBuffer = 16 << 20 // so that a reader that is kept waiting loses nothing

// ListenUDP opens a socket on a host. Several can share an address, so that a
// trace can be of the same flow as a stream.
func ListenUDP(on Host, addr netip.AddrPort) (socket *net.UDPConn, err error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { // if these fail, so will the binding or the count
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer)
		})
	}}
	err = on(func() error {
		conn, err := config.ListenPacket(context.Background(), "udp", addr.String())
		socket, _ = conn.(*net.UDPConn)
		return err
	})
	return socket, err
}

// A Path is two hosts and the addresses between which they talk.
type Path struct {
	From, To            Host
	Source, Destination netip.AddrPort
	Size                int        // of a stream's payloads; by default 64 bytes
	Area                netip.Addr // if set, a stream is sent there, and is to reach the destination among others
}
