package fabric

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
)

// A way is one direction of a wire.
type way struct{ from, to *net.UDPConn }

func (l way) send(number uint32) error {
	_, err := l.from.WriteTo(binary.BigEndian.AppendUint32(nil, number), l.to.LocalAddr())
	return err
}

// arrived returns the numbers that are waiting at the far end.
func (l way) arrived(t *testing.T) (numbers []uint32) {
	raw, err := l.to.SyscallConn()
	fixture.Check(t, err)
	fixture.Check(t, raw.Control(func(fd uintptr) {
		for packet := make([]byte, 4); ; numbers = append(numbers, binary.BigEndian.Uint32(packet)) {
			if _, _, err := unix.Recvfrom(int(fd), packet, unix.MSG_DONTWAIT); err != nil {
				return
			}
		}
	}))
	return numbers
}

// openWires joins two hosts several times, and returns once each way has carried a packet.
func openWires(t *testing.T, count int) (wires []Wire, ways []way) {
	fixture.NeedRoot(t)
	f, err := New("")
	fixture.Check(t, err)
	a, errA := f.AddHost()
	b, errB := f.AddHost()
	fixture.Check(t, errors.Join(errA, errB))
	t.Cleanup(func() { fixture.Check(t, errors.Join(Remove(a, b), f.Remove())) })
	for number := range count {
		w, err := f.Connect(a, b, 1500)
		fixture.Check(t, err)
		t.Cleanup(func() { fixture.Check(t, w.Unsilence()) })
		var sockets [2]*net.UDPConn
		for side, e := range w {
			addr := netip.AddrFrom4([4]byte{10, 0, byte(number), byte(1 + side)})
			fixture.Check(t, e.AddAddress(netip.PrefixFrom(addr, 24)))
			sockets[side], err = traffic.ListenUDP(e.Host.Do, netip.AddrPortFrom(addr, 9))
			fixture.Check(t, err)
			t.Cleanup(func() { _ = sockets[side].Close() })
		}
		wires = append(wires, w)
		ways = append(ways, way{sockets[1], sockets[0]}, way{sockets[0], sockets[1]})
	}
	for _, l := range ways {
		fixture.Check(t, l.send(0))
		fixture.Eventually(t, "a packet arrives", func() bool { return l.arrived(t) != nil })
	}
	return wires, ways
}

// silenceAmidPackets sends numbered packets along the ways in turn, from before the
// wires are silenced until after, and returns how many. One CPU sends them all, so
// they reach XDP in order.
func silenceAmidPackets(t *testing.T, wires []Wire, ways []way) (sent uint32) {
	begun := make(chan struct{})
	silent := make(chan error, 1)
	send := func() (err error) {
		round := func() {
			for _, l := range ways {
				err = errors.Join(err, l.send(sent))
				sent++
			}
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(50*time.Microsecond))), nil)
		}
		round()
		close(begun)
		for rounds := 0; len(silent) == 0 && rounds < 10_000; rounds++ {
			round()
		}
		err = errors.Join(err, <-silent)
		round()
		return err
	}
	go func() {
		<-begun
		silent <- Silence(wires...)
	}()
	fixture.Check(t, traffic.OnOneCPU(send))
	return sent
}

// If one end went deaf first, its node might turn the traffic away before any was lost.
func TestSilenceStrikesEveryEndAtOnce(t *testing.T) {
	wires, ways := openWires(t, 4)
	sent := silenceAmidPackets(t, wires, ways)
	var numbers []uint32
	for _, l := range ways {
		numbers = append(numbers, l.arrived(t)...)
	}
	slices.Sort(numbers)
	for i, number := range numbers {
		if number != uint32(i) {
			t.Fatalf("packet %d was lost, and packet %d arrived after it", i, number)
		}
	}
	if lost := int(sent) - len(numbers); lost < len(ways) {
		t.Errorf("only %d were lost", lost)
	}
}

func TestAnEndKeepsItsProgramUntilTheSilence(t *testing.T) {
	wires, ways := openWires(t, 4)
	drop, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.XDP, AttachType: ebpf.AttachXDP, Flags: jumbo.ProgramFlags(),
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, int32(loader.Drop)), asm.Return()},
	})
	fixture.Check(t, err)
	t.Cleanup(func() { _ = drop.Close() })
	fixture.Check(t, wires[0][0].Do(func(iface netlink.Link) error {
		attached, err := link.AttachXDP(link.XDPOptions{
			Program:   drop,
			Interface: iface.Attrs().Index,
			Flags:     link.XDPGenericMode,
		})
		if err == nil {
			t.Cleanup(func() { _ = attached.Close() })
		}
		return err
	}))
	silenceAmidPackets(t, wires, ways)
	if numbers := ways[0].arrived(t); numbers != nil {
		t.Errorf("%d packets got past the program", len(numbers))
	}
}
