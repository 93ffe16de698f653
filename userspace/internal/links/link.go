// Package links knows whether each of a node's links can be used: what the host
// has against it, and what its probes say.
package links

import (
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/attach"
	"github.com/spinney-net/spinney/userspace/wire"
)

// An ID names a link from one plan to the next.
type ID string

// A Spec says how a link leaves the host.
type Spec struct {
	Interface     string
	Local, Remote netip.AddrPort // if it is carried in UDP
	Found
}

// Found is what a channel has told of a link in a joined network. With a plan file it is zero.
type Found struct {
	Name                string // of the neighbour
	Neighbour           wire.NodeID
	MAC                 [6]byte // on Ethernet
	Cookie, TheirCookie uint64  // in UDP
	MTU                 int     // that the link must carry
}

func (s Spec) isFound() bool { return s.Name != "" }

// IsUDP reports whether the link is carried in UDP.
func (s Spec) IsUDP() bool { return s.Local.IsValid() }

func (s Spec) String() string {
	if s.IsUDP() {
		return fmt.Sprintf("%s to %s", s.Interface, s.Remote)
	}
	return s.Interface
}

// A State says whether a link is used, or why not.
type State string

// The states, which package agent explains.
const (
	Up        State = "up"
	Missing   State = "missing"
	Refused   State = "refused"
	SmallMTU  State = "small_mtu"
	NoCarrier State = "no_carrier"
	NoNextHop State = "no_next_hop"
	NoEcho    State = "no_echo"
	Damped    State = "damped"
	WrongNode State = "wrong_node"
	Unplanned State = "unplanned"
)

// A Link is one way to a neighbour, and what is known of it. The epochs share it.
// It is not safe for concurrent use.
type Link struct {
	Spec
	liveness
	finding Finding // of the latest survey

	// These are set while the interface is there.
	endpoint loader.Endpoint
	slot     int
	peer     *bpf.Peer // in the kernel
	report   *bpf.Report

	lastEcho   uint32
	answeredBy wire.NodeID
	holds      [2]uint64 // the digests of its plans, as its latest echo gave them
}

// New returns a link whose interface has not been found yet.
func New(spec Spec) *Link { return &Link{Spec: spec, finding: Finding{Obstacle: Missing}} }

// Bind connects the link to its record in the kernel, which an earlier agent may have kept.
func (l *Link) Bind(kernel *loader.Node, i *attach.Interface) error {
	if i.Link == nil {
		l.Unbind()
		return nil
	}
	endpoint := loader.Endpoint{Ifindex: i.Index(), Local: l.Local, Remote: l.Remote, Joined: l.isFound(), MAC: l.MAC}
	if endpoint != l.endpoint {
		slot, peer, err := kernel.Claim(endpoint)
		if err != nil {
			return err
		}
		l.fail()
		l.endpoint = endpoint
		l.slot = slot
		l.peer = peer
		l.report = kernel.Report(slot)
		l.up = peer.Up && i.Attached() // or it is a note about some earlier interface
		l.lastEcho = atomic.LoadUint32(&peer.Echo.Sequence)
		l.answeredBy = peer.Echo.Node
		peer.Up = l.up
		if l.isFound() && l.IsUDP() {
			peer.Cookie = l.Cookie
			peer.Echo.Cookie = l.TheirCookie
		}
	}
	copy(l.peer.OwnMac[:], i.Link.Attrs().HardwareAddr)
	return nil
}

// Unbind forgets the record in the kernel.
func (l *Link) Unbind() {
	l.endpoint = loader.Endpoint{}
	l.peer = nil
}

// Endpoint is how the programs tell the link from others.
func (l *Link) Endpoint() loader.Endpoint { return l.endpoint }

// Slot returns the place of the link's record and counters, if it has one.
func (l *Link) Slot() (slot int, bound bool) { return l.slot, l.peer != nil }

// Live reports whether somebody answers its probes.
func (l *Link) Live() bool { return l.up }

// Holds returns the digests of the neighbour's active plan and of its other, or zeros.
func (l *Link) Holds() [2]uint64 { return l.holds }

// Succeed takes over the record of the link that this one replaces.
func (l *Link) Succeed(old *Link) {
	old.fail()
	l.liveness = old.liveness
}

// Flaps is the number of times that it has gone down.
func (l *Link) Flaps() uint64 { return l.flaps }

// AnsweredBy returns the node that sent the latest echo.
func (l *Link) AnsweredBy() wire.NodeID { return l.answeredBy }

// State is the link's state for an epoch that expects this neighbour on it.
func (l *Link) State(neighbour wire.NodeID) State {
	switch {
	case l.finding.Obstacle != "":
		return l.finding.Obstacle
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

// Detail explains a state, where the link alone can.
func (l *Link) Detail(state State) string {
	switch state {
	case NoEcho:
		return "the neighbour does not answer"
	case Unplanned:
		return "it works, and the next plan will use it"
	case Damped:
		return "it has failed often, and must stay up a while"
	default:
		return l.finding.Detail
	}
}

// InKernel is what the programs need to send on a link that is up.
func (l *Link) InKernel() bpf.Link {
	return bpf.Link{
		Ifindex: uint32(l.endpoint.Ifindex), Slot: uint16(l.slot), Udp: l.IsUDP(),
		Addresses: nic.Addresses(l.peer.NextHop[:], l.peer.OwnMac[:]),
	}
}
