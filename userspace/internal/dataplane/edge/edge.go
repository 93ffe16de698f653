// Package edge is where a host meets the network: the interface spinney0, with its
// addresses and routes. It acts in the calling thread's network namespace.
package edge

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

const (
	// HostInterface is the ordinary interface through which a host uses the network.
	HostInterface = "spinney0"
	// PeerInterface is its veth peer, which runs the ingress program.
	PeerInterface = HostInterface + "-xdp"

	// The peer takes more than the host should send, so that the program sees
	// a packet that is too big, and answers it.
	peerMTU = 3500
)

// IsOwn reports whether an interface's name is one that Spinney gives.
func IsOwn(name string) bool {
	return strings.HasPrefix(name, HostInterface) || strings.HasPrefix(name, GeocastInterface) || IsRamp(name) || isAdapter(name)
}

// Settings are what a plan gives the host.
type Settings struct {
	IPv4, IPv6 netip.Addr
	MTU        int
	Routes     []netip.Prefix // to the nodes' own addresses
	Behind     []netip.Prefix // that the network reaches through this host
}

// Equal reports whether the host would see no difference.
func (s Settings) Equal(other Settings) bool {
	return s.IPv4 == other.IPv4 && s.IPv6 == other.IPv6 && s.MTU == other.MTU &&
		slices.Equal(s.Routes, other.Routes) && slices.Equal(s.Behind, other.Behind)
}

// An Edge is the veth pair between the host and the programs.
type Edge struct {
	Peer attach.Interface

	log       *slog.Logger
	routes    *routes.Keeper
	host      netlink.Link
	hostIndex atomic.Int64
	applied   Settings    // that the host has
	disturbed atomic.Bool // another program may have changed them
	noIPv6    bool
	verifying int  // the index of the interface that VerifyChecksums has served
	warned    bool // of Tailscale
}

// New returns an edge that has not been looked for yet.
func New(keeper *routes.Keeper, log *slog.Logger) *Edge {
	return &Edge{
		Peer:   attach.Interface{Name: PeerInterface, Role: attach.Edge},
		routes: keeper,
		log:    log,
	}
}

// Prepare makes the pair if it is missing, and returns the way to the host.
func (e *Edge) Prepare(a *attach.Attacher, mtu int) (toHost bpf.Link, err error) {
	if err := a.Find(&e.Peer); err != nil {
		return toHost, err
	}
	if err := e.removeRenamed(); err != nil {
		return toHost, err
	}
	if e.Peer.Link == nil {
		if e.host != nil {
			e.log.Warn("another program has deleted or renamed " + HostInterface + " or its peer, so they are made again")
		}
		e.applied = Settings{}
		err := errors.Join(makePair(HostInterface, PeerInterface, mtu, 1), a.Find(&e.Peer))
		if err != nil || e.Peer.Link == nil {
			return toHost, fmt.Errorf("making %s: %w", HostInterface, cmp.Or(err, errGone))
		}
	}
	if e.Peer.Occupied() {
		return toHost, fmt.Errorf("%s belongs to another node; unload that one, with its own --state-dir",
			HostInterface)
	}
	e.host, err = netlink.LinkByName(HostInterface)
	if err != nil {
		return toHost, fmt.Errorf("looking up %s: %w", HostInterface, err)
	}
	e.hostIndex.Store(int64(e.host.Attrs().Index))
	toHost.Ifindex = uint32(e.Peer.Index())
	toHost.Addresses = nic.Addresses(pairMAC(1), e.Peer.Link.Attrs().HardwareAddr)
	return toHost, nil
}

// removeRenamed deletes the pair if only one end has its name.
func (e *Edge) removeRenamed() error {
	host, err := netlink.LinkByName(HostInterface)
	switch {
	case nic.IsGone(err) && e.Peer.Link != nil && !e.Peer.Occupied():
		peer := e.Peer.Link
		e.Peer.Detach()
		e.Peer.Link = nil
		return netlink.LinkDel(peer)
	case err == nil && e.Peer.Link == nil && host.Attrs().Index == e.HostIndex():
		return netlink.LinkDel(host)
	}
	return nil
}

// HostIndex, Disturb and Notice may be called at any time.

// HostIndex returns that of the host's interface, or 0 before it has been found.
func (e *Edge) HostIndex() int { return int(e.hostIndex.Load()) }

// Disturb says that another program may have changed the edge.
func (e *Edge) Disturb() {
	e.disturbed.Store(true)
	e.routes.Disturb() // IPv4 says nothing of the routes that go with an interface or an address
}

// Notice takes netlink's news of an interface, and reports whether it is of the pair.
func (e *Edge) Notice(attrs *netlink.LinkAttrs) (ours bool) {
	ours = attrs.Name == HostInterface || attrs.Name == PeerInterface || attrs.Index == e.HostIndex()
	if ours {
		e.Disturb()
	}
	return ours
}

// Apply gives the host its addresses and routes, or puts them back.
func (e *Edge) Apply(s Settings) error {
	changed := !e.applied.Equal(s)
	if !changed && !e.disturbed.Swap(false) {
		return nil
	}
	if !changed {
		faults, err := e.audit()
		if err == nil && len(faults) == 0 {
			return nil
		}
		e.log.Warn("another program has changed "+HostInterface+", so it is put back", "found", strings.Join(faults, "; "))
		e.routes.Disturb()
	}
	if err := e.configure(s); err != nil {
		e.Disturb() // so that the next survey tries again
		return err
	}
	if changed {
		e.checkForwarding(s)
		e.checkTailscale(s)
	}
	e.applied = s
	return nil
}

func (e *Edge) configure(s Settings) error {
	// The MTU comes first, since under 1,280 the interface has no IPv6.
	err := errors.Join(
		netlink.LinkSetMTU(e.Peer.Link, max(s.MTU, peerMTU)),
		netlink.LinkSetMTU(e.host, s.MTU),
		raisePair(e.host, e.Peer.Link))
	if !bytes.Equal(e.host.Attrs().HardwareAddr, pairMAC(1)) {
		err = errors.Join(err, netlink.LinkSetHardwareAddr(e.host, pairMAC(1)))
	}
	if err != nil {
		return fmt.Errorf("setting up %s: %w", HostInterface, err)
	}
	return e.address(s)
}

// NotForwarding is only a warning, for a host that has prefixes of a family behind it. To turn
// forwarding on is the operator's decision, since it holds for every interface of the host.
const NotForwarding = "the machines behind this node are cut off until its kernel forwards"

// ForwardingCure returns the command that turns forwarding on, or "" if it is.
func ForwardingCure(ipv6 bool) string {
	setting := "ipv4/ip_forward"
	if ipv6 {
		setting = "ipv6/conf/all/forwarding"
	}
	if value, err := os.ReadFile("/proc/sys/net/" + setting); err != nil || string(value) != "0\n" {
		return ""
	}
	return "sysctl -w net/" + setting + "=1"
}

func (e *Edge) checkForwarding(s Settings) {
	for _, ipv6 := range []bool{false, true} {
		hasSome := slices.ContainsFunc(s.Behind, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 })
		if cure := ForwardingCure(ipv6); hasSome && cure != "" {
			e.log.Warn(NotForwarding, "cure", cure)
		}
	}
}

// Remove deletes the host's interface, with its addresses and routes. It leaves one
// that a node still uses.
func Remove() error {
	peer, err := netlink.LinkByName(PeerInterface)
	if nic.IsGone(err) {
		return nil
	}
	if err != nil || attach.HasProgram(peer) {
		return err
	}
	return errors.Join(netlink.LinkDel(peer), RemoveGeocast(), removeRampsBut(nil), removeAdaptersBut(nil), routes.RemoveAll())
}
