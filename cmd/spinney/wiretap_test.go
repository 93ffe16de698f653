package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/agent"
)

// A wiretap is somebody on the path. It has a copy of every Spinney frame that leaves one port of a switch,
// and can send there.
type wiretap struct {
	*testing.T
	socket *os.File

	mu     sync.Mutex
	frames [][]byte
}

func tapInto(t *testing.T, port *fabric.End) *wiretap {
	w := &wiretap{T: t}
	fixture.Check(t, port.Do(func(link netlink.Link) error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		w.socket = os.NewFile(uintptr(fd), "wiretap")
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(unix.ETH_P_ALL), Ifindex: link.Attrs().Index})
	}))
	t.Cleanup(func() { _ = w.socket.Close() })
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, err := w.socket.Read(buffer)
			if err != nil {
				return
			}
			if startOf(buffer[:size]) > 0 {
				w.mu.Lock()
				w.frames = append(w.frames, bytes.Clone(buffer[:size]))
				w.mu.Unlock()
			}
		}
	}()
	return w
}

// startOf returns where Spinney's own bytes begin, or 0 for a frame of the control plane or of others.
func startOf(frame []byte) int {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy)
	if binary.BigEndian.Uint16(frame[12:]) == 0x88b5 {
		return 14
	}
	udp, _ := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
	if udp == nil || len(udp.Payload) < 8 || [8]byte(udp.Payload) == [8]byte{} {
		return 0
	}
	return len(frame) - len(udp.Payload) + 8
}

// heard returns the frames so far that a machine's interface has sent, and forgets none.
func (w *wiretap) heard(from *fabric.End) (frames [][]byte) {
	var mac []byte
	fixture.Check(w, from.Do(func(link netlink.Link) error {
		mac = link.Attrs().HardwareAddr
		return nil
	}))
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, frame := range w.frames {
		if bytes.Equal(frame[6:12], mac) {
			frames = append(frames, frame)
		}
	}
	return frames
}

func (w *wiretap) send(frames ...[]byte) {
	for _, frame := range frames {
		_, err := w.socket.Write(frame)
		fixture.Check(w, err)
		time.Sleep(100 * time.Microsecond) // a veth's queue is short
	}
}

func isSealed(frame []byte) bool { return frame[startOf(frame)+1] == 0x87 }

// noKeystreamRepeats fails if two frames have one nonce and one key. Most of what the tests send is
// constant, so such frames would have ciphertext in common.
func noKeystreamRepeats(t *testing.T, frames [][]byte) (nonces int) {
	t.Helper()
	earlier := map[[12]byte][][]byte{}
	for _, frame := range frames {
		if !isSealed(frame) {
			continue
		}
		sealed := frame[startOf(frame):]
		nonce := [12]byte(sealed)
		text := sealed[28:]
		for _, other := range earlier[nonce] {
			for at := 0; at+8 <= min(len(text), len(other)); at += 8 {
				if [8]byte(text[at:]) == [8]byte(other[at:]) {
					t.Fatalf("the nonce %x is used twice with one key", nonce)
				}
			}
		}
		earlier[nonce] = append(earlier[nonce], text)
	}
	return len(earlier)
}

// A tappedPair is two machines whose one link crosses a switch, which is tapped at b's port.
type tappedPair struct {
	a, b  *machine
	wires []fabric.Wire
	flags map[*machine][]string
	*wiretap
}

// newTappedPair takes the start of the addresses of a UDP link, or "" for an Ethernet link.
func newTappedPair(t *testing.T, network string) *tappedPair {
	s, ms := newJoinedSite(t, "ab")
	p := &tappedPair{a: ms[0], b: ms[1], wires: s.newSwitch(true, ms...)}
	p.flags = map[*machine][]string{p.a: {"eth1"}, p.b: {"eth1"}}
	if network != "" {
		for i, w := range p.wires {
			addr := netip.MustParseAddr(fmt.Sprint(network, i+1))
			fixture.Check(t, w[0].AddAddress(netip.PrefixFrom(addr, addr.BitLen()-8)))
		}
		p.flags = map[*machine][]string{p.a: {"--peer", network + "2"}, p.b: {"--listen", "[::]"}}
	}
	p.wiretap = tapInto(t, p.wires[1][1])
	return p
}

func (p *tappedPair) restart(m *machine, more ...string) {
	m.Helper()
	m.kill()
	m.join(append(more, p.flags[m]...)...)
}

func (m *machine) link() agent.LinkStatus {
	m.Helper()
	return m.await("there is a link", func(s host.Status) bool { return len(s.Neighbours) > 0 }).Neighbours[0].Links[0]
}

func (m *machine) awaitLink(what string, holds func(agent.LinkStatus) bool) {
	m.Helper()
	m.await(what, func(s host.Status) bool { return len(s.Neighbours) > 0 && holds(s.Neighbours[0].Links[0]) })
}

func (m *machine) awaitTrouble(text string) {
	m.Helper()
	m.await("it says "+text, func(s host.Status) bool { return strings.Contains(strings.Join(s.Troubles, "\n"), text) })
}

func (m *machine) awaitDropped(reason string, count int) {
	m.Helper()
	m.await(fmt.Sprint(count, " frames are ", reason), func(s host.Status) bool { return s.Counters.Dropped[reason] >= uint64(count) })
}
