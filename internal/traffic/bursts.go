package traffic

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
)

const (
	// BurstPackets is the most that UDP_SEGMENT gives on every kernel.
	BurstPackets = 64
	burstPayload = 18 // which fills the shortest Ethernet frame
)

// Bursts sends bursts of small IPv4 packets along the paths in turn, each once the last
// has arrived, and returns by path and burst the nanoseconds that a packet took.
// Sender, veths and receiver all run on one CPU, so that time is their whole cost.
func Bursts(count int, paths ...Path) (nanoseconds [][]float64, err error) {
	bursters := make([]burster, len(paths))
	for i, path := range paths {
		defer bursters[i].close()
		if err := bursters[i].open(path); err != nil {
			return nil, err
		}
	}
	nanoseconds = make([][]float64, len(paths))
	err = OnOneCPU(func() error {
		for range count {
			for i := range bursters {
				start := time.Now()
				if err := bursters[i].burst(); err != nil {
					return fmt.Errorf("a burst did not arrive whole: %w", err)
				}
				nanoseconds[i] = append(nanoseconds[i], float64(time.Since(start))/BurstPackets)
			}
		}
		return nil
	})
	return nanoseconds, err
}

// A burster's sockets are not Go's. Its poller would be woken for each packet, at more than the cost of a hop.
type burster struct {
	sender, receiver *os.File
	payloads         [BurstPackets * burstPayload]byte
	messages         [BurstPackets]message // that keep no bytes
}

// A message is the kernel's struct mmsghdr.
type message struct {
	_ unix.Msghdr
	_ uint32
}

func (b *burster) open(path Path) (err error) {
	if b.receiver, err = blockingSocket(path.To, path.Destination); err != nil {
		return err
	}
	if b.sender, err = blockingSocket(path.From, path.Source); err != nil {
		return err
	}
	sender := int(b.sender.Fd())
	timeout := unix.NsecToTimeval(int64(patience))
	return errors.Join(
		unix.Connect(sender, &unix.SockaddrInet4{
			Addr: path.Destination.Addr().As4(),
			Port: int(path.Destination.Port()),
		}),
		unix.SetsockoptInt(sender, unix.SOL_UDP, unix.UDP_SEGMENT, burstPayload),
		unix.SetsockoptTimeval(int(b.receiver.Fd()), unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout))
}

func blockingSocket(on Host, addr netip.AddrPort) (*os.File, error) {
	conn, err := ListenUDP(on, addr)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	errControl := raw.Control(func(polled uintptr) { fd, err = unix.FcntlInt(polled, unix.F_DUPFD_CLOEXEC, 1) })
	if err := errors.Join(errControl, err); err != nil {
		return nil, err
	}
	if err := unix.SetNonblock(fd, false); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "udp"), nil
}

func (b *burster) burst() error {
	if _, err := b.sender.Write(b.payloads[:]); err != nil {
		return err
	}
	for left := uintptr(BurstPackets); left > 0; {
		got, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, b.receiver.Fd(),
			uintptr(unsafe.Pointer(&b.messages)), left, 0, 0, 0)
		if errno == 0 {
			left -= got
		} else if errno != unix.EINTR {
			return errno
		}
	}
	return nil
}

func (b *burster) close() {
	_ = b.sender.Close()
	_ = b.receiver.Close()
}

// OnOneCPU calls f on a thread that stays on one CPU, so its packets keep their order.
func OnOneCPU(f func() error) error { return OnCPU(0, f) }

// OnCPU is OnOneCPU for one of those that the process may use, counted from 0 and round again.
func OnCPU(number int, f func() error) error {
	return namespace.OnOwnThread(func() (reusable bool, err error) {
		var allowed, one unix.CPUSet
		if err := unix.SchedGetaffinity(0, &allowed); err != nil {
			return true, err
		}
		var cpus []int
		for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
			if allowed.IsSet(cpu) {
				cpus = append(cpus, cpu)
			}
		}
		one.Set(cpus[number%len(cpus)])
		if err := unix.SchedSetaffinity(0, &one); err != nil {
			return true, err
		}
		return false, f()
	})
}
