package agent

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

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
	to := l.peer.NextHop[:]
	if !l.up || l.missed > 0 {
		to = layers.EthernetBroadcast // the neighbour's address is not known, or has changed
	}
	return l.prefix(to, l.peer.Cookie)
}

// prefix is what comes before a message on the link: an Ethernet header, or a cookie.
func (l *link) prefix(to net.HardwareAddr, cookie uint64) []byte {
	if l.isUDP() {
		return binary.NativeEndian.AppendUint64(nil, cookie)
	}
	both := addresses(to, l.peer.OwnMac[:])
	return binary.BigEndian.AppendUint16(both[:], bpf.EtherType)
}
