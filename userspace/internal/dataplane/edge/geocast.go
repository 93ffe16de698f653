package edge

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

const (
	// GeocastInterface is the veth into which the host routes areas. The links'
	// programs send their geocast frames into it too.
	GeocastInterface = "spinney-geo"
	geocastPeer      = GeocastInterface + "-xdp"
)

// A GeocastPair is the veth pair in which frames are matched and copied.
type GeocastPair struct {
	Emit, Match attach.Interface

	programs *loader.Geocast
	source   netip.Addr // of the host's route into it, if it has one
	mtu      int
	released atomic.Bool
}

// NewGeocastPair returns a pair that has not been looked for yet.
func NewGeocastPair(programs *loader.Geocast) *GeocastPair {
	return &GeocastPair{
		Emit:     attach.Interface{Name: GeocastInterface, Program: programs.Emit, Role: attach.Edge},
		Match:    attach.Interface{Name: geocastPeer, Program: programs.Match, Role: attach.AlwaysNative},
		programs: programs,
	}
}

// Prepare makes the pair if it is missing, and returns the interface that takes frames.
func (p *GeocastPair) Prepare(a *attach.Attacher) (ifindex uint32, err error) {
	find := func() error { return errors.Join(a.Find(&p.Emit), a.Find(&p.Match)) }
	err = find()
	if err == nil && p.Emit.Link == nil {
		p.source = netip.Addr{}
		err = errors.Join(makePair(GeocastInterface, geocastPeer, peerMTU, 3), find())
	}
	if err != nil || p.Emit.Link == nil || p.Match.Link == nil {
		return 0, fmt.Errorf("making %s: %w", GeocastInterface, cmp.Or(err, errGone))
	}
	held := !p.released.Load() && p.Emit.Inherited() && p.Match.Inherited()
	if !held {
		p.Release()
	}
	p.Emit.Held = held
	p.Match.Held = held
	if !p.source.IsValid() {
		err = p.programs.Connect(p.Match.Index())
	}
	return uint32(p.Emit.Index()), err
}

// IsHeld reports whether the pair keeps an earlier agent's programs. It does until Release.
func (p *GeocastPair) IsHeld() bool { return !p.released.Load() }

// Release lets the next Prepare give the pair over to the new programs.
func (p *GeocastPair) Release() { p.released.Store(true) }

// Route sends the host's packets for areas into the pair.
func (p *GeocastPair) Route(source netip.Addr, mtu int) error {
	if p.source == source && p.mtu == mtu && nic.HasCarrier(p.Emit.Link.Attrs()) {
		return nil
	}
	route := &netlink.Route{
		LinkIndex: p.Emit.Index(),
		Dst:       nic.IPNet(geocast.Prefix),
		Src:       source.AsSlice(),
		Priority:  routes.Metric,
		MTU:       mtu,
	}
	if err := errors.Join(raisePair(p.Emit.Link, p.Match.Link), netlink.RouteReplace(route)); err != nil {
		return fmt.Errorf("routing areas through %s, which needs IPv6: %w", GeocastInterface, err)
	}
	p.source = source
	p.mtu = mtu
	return nil
}

// GeocastMTU is the largest packet for an area. With its header it must fit both the
// pair and the links, which have room for the host's MTU and a unicast header.
func GeocastMTU(hostMTU, unicastHeader, geocastHeader int) int {
	return min(hostMTU, hostMTU+unicastHeader-geocastHeader, peerMTU-geocastHeader)
}

// RemoveGeocast removes the pair of an earlier agent that had geocast on.
func RemoveGeocast() error {
	link, err := netlink.LinkByName(GeocastInterface)
	if nic.IsGone(err) {
		return nil
	}
	if err != nil {
		return err
	}
	return netlink.LinkDel(link)
}
