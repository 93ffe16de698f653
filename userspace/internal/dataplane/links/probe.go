package links

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// timedProbes is how many are remembered, which bounds the round trip that is measured.
	timedProbes = 256
	// loadEvery is how many probes apart the load is read, while it matters.
	loadEvery = 25
	// strangerFor is how long after another node was heard on a link it is blamed.
	strangerFor = 2 * time.Second
)

// Now reads the monotonic clock, as the programs do.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Linux has it
	return time.Duration(now.Nano())
}

// probes is the account of those that have been sent on a link.
type probes struct {
	sequence, settled uint32 // the latest that was sent, and whose fate is known
	sentAt            [timedProbes]time.Duration
	echoes            uint32 // as the kernel had counted them
	fullSize          int    // of the latest sized probe
	early             int    // echoes that were counted before their sequence was seen
	echoSentAt        time.Duration

	packets  uint64 // sent on the link, when the load was last read
	loadRead uint32 // the sequence then
	load     float64

	failure atomic.Pointer[error] // of the latest sending
}

// A Target is what it takes to send on a link without holding a lock.
type Target struct {
	datagram.Path
	Cookie uint64
}

// A Probe is ready to be sent.
type Probe struct {
	Target
	Body []byte
	link *Link // to be told of a failure, unless the probe is a sized one
}

// Sent takes the outcome of sending, which may explain why no echo comes.
func (p Probe) Sent(err error) {
	switch {
	case p.link == nil:
	case err != nil:
		p.link.failure.Store(&err)
	default:
		p.link.failure.Store(nil)
	}
}

// Judge takes the fate of the last probe. It reports whether the link should be surveyed again.
func (l *Link) Judge(kernel *loader.Node, t Timing, alone bool) (resurvey bool) {
	if l.finding.Obstacle == "" && l.lacksKeys() {
		l.shut()
	}
	if l.finding.Obstacle != "" || l.lacksKeys() {
		l.observe(observation{}, t) // time passes for its penalty
		return false
	}
	o := l.listen()
	o.data = o.data || alone && !l.IsUDP() && l.heardData(kernel.Shared())
	o.load = l.readLoad(kernel)
	resurvey = o.answered > 0 && l.peer.NextHop == [6]byte{} // the kernel has learnt it by now
	if resurvey {
		o.answered = 0
	}
	if o.roundTrip > 0 {
		l.meter.add(o.roundTrip, o.lost > 0, func() uint64 {
			sent, _ := kernel.Sent(l.slot) // a slot that is bound can be read
			return sent.Packets
		})
	}
	l.observe(o, t)
	l.peer.Up = l.up
	return resurvey
}

// Listens reports whether the link wants the programs to note where data comes in.
func (l *Link) Listens() bool { return l.listens() }

func (l *Link) heardData(shared *bpf.Shared) (heard bool) {
	for _, ifindex := range append([]int{l.endpoint.Ifindex}, l.ports...) {
		heard = atomic.CompareAndSwapUint32(&shared.Heard[ifindex%len(shared.Heard)], uint32(ifindex), 0) || heard
	}
	return heard
}

func (l *Link) readLoad(kernel *loader.Node) float64 {
	elapsed := l.sequence - l.loadRead
	if elapsed < loadEvery || l.seen.lost == 0 && l.sizedMissed == 0 {
		return l.load
	}
	if sent, err := kernel.Sent(l.slot); err == nil {
		l.load = float64(sent.Packets-min(l.packets, sent.Packets)) / float64(elapsed)
		l.packets = sent.Packets
		l.loadRead = l.sequence
	}
	return l.load
}

// listen reads what the programs have noted since the last call.
func (l *Link) listen() (o observation) {
	signs := atomic.SwapUint32(&l.report.Heard, 0)
	o.neighbour = signs&bpf.HeardProbe != 0
	o.data = signs&bpf.HeardData != 0
	if stranger := atomic.SwapUint64(&l.report.Stranger, 0); stranger != 0 {
		binary.NativeEndian.PutUint64(l.stranger[:], stranger)
		l.strangerAt = Now()
	}
	size := int(atomic.SwapUint64(&l.report.EchoedSize, 0))
	o.sizedEcho = size != 0 && size >= l.fullSize
	l.gauge.echoed = max(l.gauge.echoed, size)

	sequence := bits.ReverseBytes32(atomic.LoadUint32(&l.peer.Echo.Sequence))
	arrived := time.Duration(atomic.LoadUint64(&l.report.Arrived))
	echoes := atomic.LoadUint32(&l.report.Echoes)
	o.answered = int(echoes - l.echoes)
	l.echoes = echoes
	if o.answered == 0 {
		return o
	}
	l.learnFromEcho()
	// One that is out of this range was an earlier agent's, or has been overtaken.
	if newly := sequence - l.settled; newly > 0 && newly <= l.sequence-l.settled {
		o.lost = max(0, int(newly)-o.answered-l.early)
		l.early = max(0, min(1, o.answered+l.early-int(newly)))
		l.settled = sequence
		if l.sequence-sequence < timedProbes {
			l.echoSentAt = l.sentAt[sequence%timedProbes]
			o.roundTrip = arrived - l.echoSentAt
		}
	}
	return o
}

func (l *Link) learnFromEcho() {
	l.answeredBy = l.peer.Echo.Node
	for i := range l.holds {
		l.holds[i] = bits.ReverseBytes64(atomic.LoadUint64(&l.report.Plans[i]))
	}
	if !l.IsUDP() {
		l.peer.NextHop = l.peer.Echo.Mac
	}
}

// AppendProbes adds those that are due, unless the link has an obstacle. It must carry an MTU.
func (l *Link) AppendProbes(due []Probe, self wire.NodeID, t Timing, mtu int) []Probe {
	if l.finding.Obstacle != "" || l.lacksKeys() {
		return due
	}
	l.sequence++
	l.sentAt[l.sequence%timedProbes] = Now()
	probe := bpf.Probe{Version: bpf.Version, Control: bpf.ControlProbe, Sequence: l.sequence, Node: self}
	if l.IsUDP() && !l.IsFound() {
		probe.Cookie = bits.ReverseBytes64(l.peer.Echo.Cookie) // which shows that the probe is this node's
	}
	if l.hearing() {
		probe.Reserved = bpf.ProbeHearing
	}
	to := l.probeTarget()
	due = append(due, Probe{to, l.encode(probe, 0), l})
	if !l.sizedIsDue(l.load, t) {
		return due
	}
	probe.Reserved |= bpf.ProbeSized
	for _, size := range l.sizesFor(max(mtu, l.MTU)) {
		due = append(due, Probe{to, l.encode(probe, size), nil})
	}
	return due
}

// sizesFor returns that of a probe which fills an MTU, and on a narrow link some smaller ones.
func (l *Link) sizesFor(mtu int) []int {
	l.fullSize = mtu - wire.CarrierSize(l.Local.Addr())
	if l.Opens {
		l.fullSize -= SealSize
	}
	if !l.narrow || !l.IsFound() {
		l.gauge = gauge{}
		return []int{l.fullSize}
	}
	return append(l.gauge.nextRound(l.fullSize), l.fullSize)
}

// encode leaves room for the neighbour's plans, and pads the probe to a size.
func (l *Link) encode(probe bpf.Probe, size int) []byte {
	body := make([]byte, max(size, binary.Size(probe)+binary.Size(bpf.Report{}.Plans)))
	_, _ = binary.Encode(body, binary.BigEndian, probe) // there is room
	if l.Seals {
		return l.keys.SealProbe(body)
	}
	return body
}

func (l *Link) probeTarget() Target {
	to := l.Target()
	if l.IsFound() {
		to.MAC = l.MAC
		to.Cookie = l.TheirCookie
		return to
	}
	to.Cookie = l.peer.Cookie
	if !l.up || l.missed > 0 {
		to.MAC = datagram.Broadcast(0).MAC // the neighbour's address is not known, or has changed
	}
	return to
}

// Target says where a message for the neighbour's agent goes, on a link that is up.
func (l *Link) Target() Target {
	path := datagram.Path{Ifindex: l.egress, MAC: l.peer.NextHop, Local: l.Local, Remote: l.Remote}
	return Target{path, l.peer.Echo.Cookie}
}
