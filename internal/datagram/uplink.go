package datagram

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"sync/atomic"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// An Uplink is a port that keeps to one interface, whichever the host's routes prefer. It takes the agent's
// datagrams as they arrive there, since a strict reverse-path filter would drop those of a spare provider.
type Uplink struct {
	*UDP
	arrivals *socket
	ifindex  atomic.Int64
}

var errNoUplink = errors.New("the uplink is not there")

// NewUplink takes over a port on a wildcard, in the calling thread's namespace. It is silent until Follow.
func NewUplink(port *UDP) (u *Uplink, err error) {
	u = &Uplink{UDP: port}
	u.arrivals, err = openSocket(unix.AF_PACKET, 0, func(fd int) error {
		_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // Receive looks too
		return filter(fd, forAgentAt(port.Number()))
	})
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	// The port itself only keeps the kernel from answering that it is closed.
	_ = port.raw.Control(func(fd uintptr) { _ = filter(int(fd), []bpf.Instruction{bpf.RetConstant{}}) }) // or its buffer fills
	return u, nil
}

// forAgentAt passes the IP packets that are for a UDP port, and start with a cookie of zeros.
func forAgentAt(port uint16) []bpf.Instruction {
	const ipv6Header = 40
	return []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Val: unix.ETH_P_IPV6, SkipTrue: 6},
		bpf.JumpIf{Val: unix.ETH_P_IP, SkipFalse: 13},
		bpf.LoadAbsolute{Off: 6, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0x3fff, SkipTrue: 11}, // a fragment
		bpf.LoadMemShift{},
		bpf.LoadAbsolute{Off: 9, Size: 1},
		bpf.Jump{Skip: 2},
		bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6Header},
		bpf.LoadAbsolute{Off: 6, Size: 1},
		bpf.JumpIf{Val: unix.IPPROTO_UDP, SkipFalse: 5},
		bpf.LoadIndirect{Off: 2, Size: 2},
		bpf.JumpIf{Val: uint32(port), SkipFalse: 3},
		bpf.LoadIndirect{Off: 8, Size: 4},
		bpf.JumpIf{Val: 0, SkipFalse: 1},
		bpf.RetConstant{Val: largestFrame},
		bpf.RetConstant{},
	}
}

func filter(fd int, program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	var code []unix.SockFilter
	for _, r := range raw {
		code = append(code, unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K})
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
}

// Follow gives the interface's index, or 0 while it is missing. PPP has another each time that it dials.
func (u *Uplink) Follow(ifindex int) (err error) {
	if u.ifindex.Swap(int64(ifindex)) == int64(ifindex) || ifindex == 0 {
		return nil
	}
	var errSending, errReceiving error
	everything := &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(unix.ETH_P_ALL), Ifindex: ifindex}
	err = errors.Join(
		u.raw.Control(func(fd uintptr) {
			errSending = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, ifindex)
		}),
		u.arrivals.raw.Control(func(fd uintptr) { errReceiving = unix.Bind(int(fd), everything) }))
	if err = errors.Join(err, errSending, errReceiving); err != nil {
		u.ifindex.Store(0)
	}
	return err
}

// Send implements Port.
func (u *Uplink) Send(path Path, cookie uint64, payload []byte) error {
	if path.Ifindex = int(u.ifindex.Load()); path.Ifindex == 0 {
		return errNoUplink
	}
	return u.UDP.Send(path, cookie, payload)
}

// Punch implements Port.
func (u *Uplink) Punch(path Path) {
	if path.Ifindex = int(u.ifindex.Load()); path.Ifindex != 0 {
		u.UDP.Punch(path)
	}
}

// Receive implements Port. It checks no checksum, since all that the agent takes is authenticated.
func (u *Uplink) Receive(take func(Path, []byte)) {
	u.arrivals.each(func(d datagram) {
		from, ok := d.from.(*unix.SockaddrLinklayer)
		if !ok || from.Pkttype != unix.PACKET_HOST || len(d.data) == 0 {
			return
		}
		first := layers.LayerTypeIPv6
		if d.data[0]>>4 == 4 {
			first = layers.LayerTypeIPv4
		}
		packet := gopacket.NewPacket(d.data, first, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
		udp, ok := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
		if !ok {
			return
		}
		source, destination := packet.NetworkLayer().NetworkFlow().Endpoints()
		remote, _ := netip.AddrFromSlice(source.Raw())
		local, _ := netip.AddrFromSlice(destination.Raw())
		path := Path{Ifindex: from.Ifindex, Local: netip.AddrPortFrom(local, u.port), Remote: netip.AddrPortFrom(remote, uint16(udp.SrcPort))}
		take(path, udp.Payload)
	})
}

// Close ends Receive.
func (u *Uplink) Close() {
	u.arrivals.Close()
	u.UDP.Close()
}
