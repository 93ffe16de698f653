package links

import (
	"encoding/binary"
	"math/bits"
	"net"
	"sync/atomic"

	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
)

// A Target is what it takes to send on a link without holding a lock.
type Target struct {
	Spec
	Ifindex int
	prefix  []byte // the Ethernet header, or the cookie
}

// Judge takes the fate of the last probe, if there was one. It reports whether the
// link should be surveyed again.
func (l *Link) Judge(probed bool, misses int) (resurvey bool) {
	if l.finding.Obstacle != "" {
		l.judge(false, misses) // time passes for its penalty
		return false
	}
	answered := l.listen()
	resurvey = answered && l.peer.NextHop == [6]byte{} // the kernel has learnt it by now
	if probed {
		l.judge(answered && !resurvey, misses)
	}
	l.peer.Up = l.up
	return resurvey
}

// listen reports whether an echo has come since the last call, and learns from it.
func (l *Link) listen() bool {
	sequence := atomic.LoadUint32(&l.peer.Echo.Sequence)
	if sequence == l.lastEcho {
		return false
	}
	l.lastEcho = sequence
	l.answeredBy = l.peer.Echo.Node
	for i := range l.holds {
		l.holds[i] = bits.ReverseBytes64(atomic.LoadUint64(&l.report.Plans[i]))
	}
	if !l.IsUDP() {
		l.peer.NextHop = l.peer.Echo.Mac
	}
	return true
}

// ProbeTarget says where the next probe goes, unless the link has an obstacle.
func (l *Link) ProbeTarget() (target Target, ok bool) {
	if l.finding.Obstacle != "" {
		return target, false
	}
	if l.isFound() {
		return Target{Spec: l.Spec, Ifindex: l.endpoint.Ifindex}, true
	}
	to := l.peer.NextHop[:]
	if !l.up || l.missed > 0 {
		to = layers.EthernetBroadcast // the neighbour's address is not known, or has changed
	}
	return l.target(to, l.peer.Cookie), true
}

// Target says where a message for the neighbour's agent goes, on a link that is up.
func (l *Link) Target() Target { return l.target(l.peer.NextHop[:], l.peer.Echo.Cookie) }

func (l *Link) target(to net.HardwareAddr, cookie uint64) Target {
	t := Target{Spec: l.Spec, Ifindex: l.endpoint.Ifindex}
	if l.IsUDP() {
		t.prefix = binary.NativeEndian.AppendUint64(nil, cookie)
	} else {
		both := nic.Addresses(to, l.peer.OwnMac[:])
		t.prefix = binary.BigEndian.AppendUint16(both[:], bpf.EtherType)
	}
	return t
}
