package traffic

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
)

const (
	burstPackets = 64 // the most that UDP_SEGMENT gives on every kernel
	burstPayload = 18 // which fills the shortest Ethernet frame
)

// Bursts sends bursts of small packets along the paths in turn, each once the last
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
				nanoseconds[i] = append(nanoseconds[i], float64(time.Since(start))/burstPackets)
			}
		}
		return nil
	})
	return nanoseconds, err
}

type burster struct {
	Path
	sender, receiver *net.UDPConn
	batches          *ipv4.PacketConn
	payloads         [burstPackets * burstPayload]byte
	messages         []ipv4.Message
}

func (b *burster) open(path Path) (err error) {
	if b.receiver, err = ListenUDP(path.To, path.Destination); err != nil {
		return err
	}
	if b.sender, err = ListenUDP(path.From, path.Source); err != nil {
		return err
	}
	b.Path, b.batches = path, ipv4.NewPacketConn(b.receiver)
	for payload := range slices.Chunk(b.payloads[:], burstPayload) {
		b.messages = append(b.messages, ipv4.Message{Buffers: [][]byte{payload}})
	}
	return errors.Join(segment(b.sender), b.receiver.SetReadDeadline(time.Now().Add(patience)))
}

func (b *burster) burst() error {
	_, err := b.sender.WriteToUDPAddrPort(b.payloads[:], b.Destination)
	for left := burstPackets; err == nil && left > 0; {
		var got int
		got, err = b.batches.ReadBatch(b.messages[:left], 0)
		left -= got
	}
	return err
}

func (b *burster) close() {
	for _, socket := range []*net.UDPConn{b.sender, b.receiver} {
		if socket != nil {
			_ = socket.Close()
		}
	}
}

func segment(socket *net.UDPConn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	errControl := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, burstPayload) })
	return errors.Join(errControl, err)
}

// OnOneCPU calls f on a thread that stays on one CPU, so its packets keep their order.
func OnOneCPU(f func() error) error {
	return namespace.OnOwnThread(func() (reusable bool, err error) {
		var allowed, one unix.CPUSet
		if err := unix.SchedGetaffinity(0, &allowed); err != nil {
			return true, err
		}
		for cpu := 0; one.Count() == 0; cpu++ {
			if allowed.IsSet(cpu) {
				one.Set(cpu)
			}
		}
		if err := unix.SchedSetaffinity(0, &one); err != nil {
			return true, err
		}
		return false, f()
	})
}
