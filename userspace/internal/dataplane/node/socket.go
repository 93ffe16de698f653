package node

import (
	"bytes"
	"context"
	"fmt"
	"math/bits"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// A socket hears the frames that the programs pass up to the agent, and sends packets into
// them as the host does.
type socket struct{ raw syscall.RawConn }

// openSocket must be called in the node's namespace.
func (n *Node) openSocket(ctx context.Context) error {
	const buffer = 4 << 20
	protocol := int(bits.ReverseBytes16(bpf.EtherType))
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return fmt.Errorf("opening a packet socket: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) // a smaller one serves a small network
	file := os.NewFile(uintptr(fd), "frames")
	context.AfterFunc(ctx, func() { _ = file.Close() })
	if n.socket.raw, err = file.SyscallConn(); err != nil {
		return err
	}
	n.running.Go(func() {
		frame := make([]byte, 2048)
		_ = n.socket.raw.Read(func(fd uintptr) (done bool) { // it returns when the file is closed
			for ctx.Err() == nil {
				size, from, err := unix.Recvfrom(int(fd), frame, 0)
				if err != nil {
					return false
				}
				// An interface with no program also passes up what a switch has flooded.
				link, ok := from.(*unix.SockaddrLinklayer)
				if ok && link.Pkttype != unix.PACKET_OTHERHOST && size >= 2 {
					n.hear(ctx, link.Ifindex, frame[:size])
				}
			}
			return true
		})
	})
	return nil
}

// hear ignores the probes that an interface passes up while it has no program yet.
func (n *Node) hear(ctx context.Context, ifindex int, frame []byte) {
	switch kind := frame[1]; {
	case kind == uint8(bpf.ControlAdvertisement) && n.areas != nil && n.Joined == nil:
		select {
		case n.areas.frames <- bytes.Clone(frame):
		case <-ctx.Done():
		}
	case kind == uint8(bpf.ControlAnswer) && ifindex == n.edge.HostIndex():
		n.hearAnswer(frame)
	case kind == uint8(bpf.ControlReturned) && ifindex == n.edge.HostIndex():
		select {
		case n.returns <- bytes.Clone(frame):
		default: // more will come, if the destination is dead
		}
	}
}

func (s socket) sendIP(ifindex int, to net.HardwareAddr, packet []byte) {
	etherType := uint16(unix.ETH_P_IPV6)
	if packet[0]>>4 == 4 {
		etherType = unix.ETH_P_IP
	}
	s.send(ifindex, etherType, to, packet)
}

// send reports no error: it is as if the packet had been lost.
func (s socket) send(ifindex int, etherType uint16, to net.HardwareAddr, packet []byte) {
	address := &unix.SockaddrLinklayer{Ifindex: ifindex, Protocol: bits.ReverseBytes16(etherType), Halen: 6}
	copy(address.Addr[:], to)
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), packet, 0, address) })
}
