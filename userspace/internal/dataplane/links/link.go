// Package links knows whether each of a node's links can be used: what the host
// has against it, and what its probes say.
package links

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Spec says how a link leaves the host.
type Spec struct {
	Interface     string         // a UDP link with none takes the one that has its address
	Local, Remote netip.AddrPort // if it is carried in UDP
	Found
}

// Found is what a channel has told of a link in a joined network. With a plan file it is zero.
type Found struct {
	Name                string // of the neighbour
	Neighbour           wire.NodeID
	MAC                 [6]byte // on Ethernet
	Cookie, TheirCookie uint64  // in UDP
	Uplink              bool    // it keeps to its Interface, where any other UDP link follows the routes
	Terms
}

// IsFound reports whether a channel has found the link, and no plan file named it.
func (s Spec) IsFound() bool { return s.Name != "" }

// IsUDP reports whether the link is carried in UDP.
func (s Spec) IsUDP() bool { return s.Local.IsValid() }

func (s Spec) String() string {
	if s.IsUDP() {
		return fmt.Sprintf("%s to %s", s.Interface, s.Remote)
	}
	return s.Interface
}

// A Link is one way to a neighbour, and what is known of it. The epochs share it.
// It is not safe for concurrent use.
type Link struct {
	Spec  // with the interface that has been found, if none was given
	Given Spec
	health
	meter delayMeter
	gauge gauge
	probes
	pace
	finding Finding // of the latest survey

	// These are set while the interface is there.
	endpoint   loader.Endpoint
	ports      []int // the other interfaces that its frames may come in by, such as a bond's
	egress     int   // by which the agent sends
	outlet     int   // to which its frames are redirected
	slot       int
	peer       *bpf.Peer // in the kernel
	report     *bpf.Report
	keys       Keys
	keyChanges uint64

	answeredBy wire.NodeID
	holds      [2]uint64
	stranger   wire.NodeID
	strangerAt time.Duration
}

// New returns a link whose interface has not been found yet.
func New(spec Spec) *Link {
	l := &Link{Spec: spec, Given: spec, finding: Finding{Obstacle: Missing}}
	l.sequence = rand.Uint32() // unlike an earlier agent's, whose echoes may still come
	l.settled = l.sequence
	l.loadRead = l.sequence
	return l
}

// Bind connects the link to its record in the kernel, which an earlier agent may have kept.
// The interface may be nil. Only the expected neighbours, of which there are one or two, are answered.
// A UDP link that was found is also known on the other interfaces that carry any.
func (l *Link) Bind(kernel *loader.Node, way *attach.Interface, tunnels []int, expected []wire.NodeID) error {
	if way == nil || way.Link == nil || way.XDP().Link == nil {
		l.Unbind()
		return nil
	}
	i := way.XDP()
	wanders := l.IsFound() && l.IsUDP()
	endpoint := loader.Endpoint{Ifindex: i.Index(), Local: l.Local, Remote: l.Remote, Joined: l.IsFound(), MAC: l.MAC}
	switch {
	case endpoint == l.endpoint:
	case wanders && l.peer != nil:
		l.endpoint = endpoint
		clear(l.peer.NextHop[:])
	default:
		if err := l.claim(kernel, endpoint, i.Attached()); err != nil {
			return err
		}
	}
	copy(l.peer.OwnMac[:], i.Link.Attrs().HardwareAddr)
	for place := range l.report.Expected {
		id := expected[min(place, len(expected)-1)]
		atomic.StoreUint64(&l.report.Expected[place], binary.NativeEndian.Uint64(id[:]))
	}
	l.ports = i.Ports
	l.outlet = i.Outlet()
	l.egress = way.Index()
	if wanders {
		l.ports = tunnels
		atomic.StoreUint32(&l.report.Outlet, uint32(l.outlet))
	}
	for _, alias := range l.Endpoints() {
		if err := kernel.Alias(alias, l.slot); err != nil {
			return err
		}
	}
	return nil
}

func (l *Link) claim(kernel *loader.Node, endpoint loader.Endpoint, attached bool) error {
	var guard uint32
	if l.IsGuarded() {
		guard = bpf.GuardRefusesClear // and so takes nothing, until SetGuard
	}
	slot, peer, err := kernel.ClaimGuarded(endpoint, guard)
	if err != nil {
		return err
	}
	l.fail()
	l.endpoint = endpoint
	l.slot = slot
	l.peer = peer
	l.report = kernel.Report(slot)
	l.up = peer.Up && attached // or it is a note about some earlier interface
	l.inherited = l.up
	l.answeredBy = peer.Echo.Node
	l.skipEchoes()
	peer.Up = l.up
	if l.IsFound() && l.IsUDP() {
		peer.Cookie = l.Cookie
		peer.Echo.Cookie = l.TheirCookie
	}
	return nil
}

// skipEchoes disregards those that have come so far.
func (l *Link) skipEchoes() {
	l.echoes = atomic.LoadUint32(&l.report.Echoes)
	l.settled = l.sequence
}

// Unbind forgets the record in the kernel.
func (l *Link) Unbind() {
	l.endpoint = loader.Endpoint{}
	l.ports = nil
	l.peer = nil
	l.keys = Keys{}
}

// Endpoints returns the link's own, and then one for each other interface that its frames may come in by.
func (l *Link) Endpoints() []loader.Endpoint {
	endpoints := []loader.Endpoint{l.endpoint}
	for _, port := range l.ports {
		alias := l.endpoint
		alias.Ifindex = port
		endpoints = append(endpoints, alias)
	}
	return endpoints
}

// Endpoint is how the programs tell the link from others.
func (l *Link) Endpoint() loader.Endpoint { return l.endpoint }

// Slot returns the place of the link's record and counters, if it has one.
func (l *Link) Slot() (slot int, bound bool) { return l.slot, l.peer != nil }

// Succeed takes over the record of the link that this one replaces.
func (l *Link) Succeed(old *Link) {
	old.fail()
	l.liveness = old.liveness
}

// IsOutdated is as in a Finding.
func (l *Link) IsOutdated() bool { return l.finding.Outdated }

// InKernel is what the programs need to send on a link that is up.
func (l *Link) InKernel() bpf.Link {
	return bpf.Link{
		Ifindex: uint32(l.outlet), Slot: bpf.SlotOf(l.slot, l.Seals), Udp: l.IsUDP(),
		Addresses: nic.Addresses(l.peer.NextHop[:], l.peer.OwnMac[:]),
	}
}
