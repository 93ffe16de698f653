package agent

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// controlPriority is TC_PRIO_CONTROL, which puts a probe ahead of the host's
// packets. A process without CAP_NET_ADMIN could not ask for it.
const controlPriority = 7

// probe judges each link by its last probe, and sends the next.
func (a *Agent) probe(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	probe := wire.Probe{Sequence: rand.Uint32(), Node: wire.IDOf(a.Node)}
	body := gopacket.NewSerializeBuffer()
	var targets []target
	for first := true; ; first = false {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		targets = a.judge(targets[:0], first)
		probe.Sequence++
		if err := gopacket.SerializeLayers(body, gopacket.SerializeOptions{}, &probe); err == nil {
			for _, t := range targets {
				a.prober.send(t, body.Bytes())
			}
		}
		// From now, so that each probe has a whole interval even after a stall.
		timer.Reset(a.ProbeInterval)
	}
}

// A target is what it takes to send a probe without holding a lock.
type target struct {
	Cable
	ifindex int
	prefix  []byte // the Ethernet header, or the cookie
}

func (a *Agent) judge(targets []target, first bool) []target {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, l := range a.links {
		if l.obstacle != "" {
			l.judge(false, a.ProbeMisses) // time passes for its penalty
			continue
		}
		answered := l.listen()
		if answered && l.peer.NextHop == [6]byte{} {
			answered = false
			a.askForSurvey() // the kernel has learnt it by now
		}
		if !first {
			l.judge(answered, a.ProbeMisses)
		}
		l.peer.Up = l.up
		targets = append(targets, target{l.Cable, l.endpoint.Ifindex, l.probePrefix()})
	}
	a.publish()
	return targets
}

func (l *link) probePrefix() []byte {
	if l.isUDP() {
		return binary.NativeEndian.AppendUint64(nil, l.peer.Cookie)
	}
	to := l.peer.NextHop[:]
	if !l.up || l.missed > 0 {
		to = layers.EthernetBroadcast // the neighbour's address is not known, or has changed
	}
	both := addresses(to, l.peer.OwnMac[:])
	return binary.BigEndian.AppendUint16(both[:], bpf.EtherType)
}

// A prober has a socket for each kind of link. None receives: echoes end in XDP.
type prober struct{ ethernet, udp4, udp6 int }

func newProber() (*prober, error) {
	open := func(family, kind int) (int, error) {
		fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err == nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority) // it works without
		}
		return fd, err
	}
	ethernet, err := open(unix.AF_PACKET, unix.SOCK_RAW)
	if err != nil {
		return nil, fmt.Errorf("opening a socket for probes: %w", err)
	}
	p := &prober{ethernet: ethernet}
	// On a host without one of the families, its links find no next hop.
	p.udp4, _ = open(unix.AF_INET, unix.SOCK_DGRAM)
	p.udp6, _ = open(unix.AF_INET6, unix.SOCK_DGRAM)
	return p, nil
}

func (p *prober) close() {
	for _, fd := range []int{p.ethernet, p.udp4, p.udp6} {
		_ = unix.Close(fd)
	}
}

// send reports no error: a probe that is not sent is a probe that has no echo.
func (p *prober) send(t target, body []byte) {
	message, port := slices.Concat(t.prefix, body), int(t.Remote.Port())
	switch local, remote := t.Local.Addr(), t.Remote.Addr(); {
	case local.Is4():
		from := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(t.ifindex), Spec_dst: local.As4()})
		_ = unix.Sendmsg(p.udp4, message, from, &unix.SockaddrInet4{Addr: remote.As4(), Port: port}, 0)
	case local.Is6():
		from := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(t.ifindex), Addr: local.As16()})
		_ = unix.Sendmsg(p.udp6, message, from, &unix.SockaddrInet6{Addr: remote.As16(), Port: port}, 0)
	default:
		_ = unix.Sendto(p.ethernet, message, 0, &unix.SockaddrLinklayer{Ifindex: t.ifindex, Protocol: bits.ReverseBytes16(bpf.EtherType)})
	}
}
