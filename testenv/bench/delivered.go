package bench

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/traffic"
)

const (
	udpHeaders  = 28 // with IPv4's
	smallPacket = 64

	// A flood would fill the queues of a tunnel in userspace, and take the CPU that it needs to empty them.
	mostOnTheWay = 256
	batchPackets = 32
	lostAfter    = 20 * time.Millisecond
)

// A flow's sockets are not Go's, whose poller would be woken for each packet, at more than the cost of sealing it.
type flow struct {
	sender, receiver  int
	onTheWay, arrived int
	payload           [smallPacket - udpHeaders]byte
}

// deliveredASecond sends small packets, one for each system call, and counts those that arrive.
func deliveredASecond(ctx context.Context, path traffic.Path) (_ float64, err error) {
	var f flow
	if f.receiver, err = plainSocket(path.To, path.Destination); err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(f.receiver) }()
	if f.sender, err = plainSocket(path.From, path.Source); err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(f.sender) }()
	err = unix.Connect(f.sender, socketAddress(path.Destination))
	start := time.Now()
	for err == nil && time.Since(start) < transferTime {
		err = errors.Join(f.send(), f.receive(), ctx.Err())
	}
	if err == nil && f.arrived == 0 {
		err = errors.New("no packet has arrived")
	}
	return float64(f.arrived) / time.Since(start).Seconds(), err
}

func (f *flow) send() error {
	for range batchPackets {
		if _, err := unix.Write(f.sender, f.payload[:]); err == nil {
			f.onTheWay++
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
	return nil
}

// receive takes all that has come, and waits only until there is room for another batch.
func (f *flow) receive() error {
	for {
		flags := unix.MSG_DONTWAIT
		if f.onTheWay+batchPackets > mostOnTheWay {
			flags = 0
		}
		_, _, err := unix.Recvfrom(f.receiver, f.payload[:], flags)
		switch {
		case err == nil:
			f.arrived++
			f.onTheWay = max(f.onTheWay-1, 0)
		case errors.Is(err, unix.EAGAIN) && flags == 0:
			f.onTheWay = 0 // they are lost
		case errors.Is(err, unix.EAGAIN):
			return nil
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
}

func socketAddress(addr netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}
}

func plainSocket(on traffic.Host, addr netip.AddrPort) (fd int, err error) {
	const buffer = 4 << 20 // for all that can be on the way
	err = on(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return 0, err
	}
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(lostAfter)))),
		unix.Bind(fd, socketAddress(addr)))
	if err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}
