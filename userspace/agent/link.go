package agent

import (
	"fmt"
	"net"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A LinkState says whether a link is used, or why not.
type LinkState string

// The states of a link.
const (
	Up        LinkState = "up"
	Missing   LinkState = "missing"    // the interface is not there
	Refused   LinkState = "refused"    // it does not take the program
	SmallMTU  LinkState = "small_mtu"  // it cannot carry the plan's largest frame
	NoCarrier LinkState = "no_carrier" // it is down, or its cable is out
	NoNextHop LinkState = "no_next_hop"
	NoEcho    LinkState = "no_echo"
	Damped    LinkState = "damped"
	WrongNode LinkState = "wrong_node"
)

// A link is a cable and what is known of it. The epochs share it.
type link struct {
	Cable
	liveness
	obstacle LinkState // what the survey found against it, if anything
	detail   string

	// These are set while the interface is there.
	endpoint loader.Endpoint
	slot     int
	peer     *bpf.Peer // in the kernel

	lastEcho   uint32
	answeredBy wire.NodeID
}

// bind connects the link to its record in the kernel, which an earlier agent may have kept.
func (l *link) bind(endpoint loader.Endpoint, slot int, peer *bpf.Peer) {
	l.fail()
	l.endpoint, l.slot, l.peer = endpoint, slot, peer
	l.up, l.lastEcho, l.answeredBy = peer.Up, atomic.LoadUint32(&peer.Echo.Sequence), peer.Echo.Node
}

// obstruct takes the link down for a reason other than its probes.
func (l *link) obstruct(obstacle LinkState, detail string) {
	l.obstacle, l.detail = obstacle, detail
	l.fail()
	if l.peer != nil {
		l.peer.Up, l.lastEcho = false, atomic.LoadUint32(&l.peer.Echo.Sequence)
	}
}

// listen reports whether an echo has come since the last call, and learns from it.
func (l *link) listen() bool {
	sequence := atomic.LoadUint32(&l.peer.Echo.Sequence)
	if sequence == l.lastEcho {
		return false
	}
	l.lastEcho, l.answeredBy = sequence, l.peer.Echo.Node
	if !l.isUDP() {
		l.peer.NextHop = l.peer.Echo.Mac
	}
	return true
}

// state is the link's state for an epoch that expects this neighbour on it.
func (l *link) state(neighbour wire.NodeID) LinkState {
	switch {
	case l.obstacle != "":
		return l.obstacle
	case l.damped():
		return Damped
	case !l.up:
		return NoEcho
	case l.answeredBy != neighbour:
		return WrongNode
	default:
		return Up
	}
}

// inKernel is what the programs need to send on the link.
func (l *link) inKernel() bpf.Link {
	k := bpf.Link{Ifindex: uint32(l.endpoint.Ifindex), Slot: uint16(l.slot), Udp: l.isUDP()}
	k.Addresses = addresses(l.peer.NextHop[:], l.peer.OwnMac[:])
	return k
}

func addresses(destination, source net.HardwareAddr) (both [12]byte) {
	copy(both[:6], destination)
	copy(both[6:], source)
	return both
}

func (c Cable) String() string {
	if c.isUDP() {
		return fmt.Sprintf("%s to %s", c.Interface, c.Remote)
	}
	return c.Interface
}
