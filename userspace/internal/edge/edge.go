// Package edge is where a host meets the network: the interface spinney0, with its
// addresses and routes. It acts in the calling thread's network namespace.
package edge

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/internal/attach"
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

// Settings are what a plan gives the host.
type Settings struct {
	IPv4, IPv6 netip.Addr
	MTU        int
	Routes     []netip.Prefix // that lead into the network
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
	host      netlink.Link
	applied   Settings    // that the host has
	disturbed atomic.Bool // the kernel may have removed them
}

// New returns an edge that has not been looked for yet.
func New(log *slog.Logger) *Edge {
	return &Edge{Peer: attach.Interface{Name: PeerInterface}, log: log}
}

// Prepare makes the pair if it is missing, and returns the way to the host.
func (e *Edge) Prepare(a *attach.Attacher, mtu int) (toHost bpf.Link, err error) {
	if err := a.Find(&e.Peer); err != nil {
		return toHost, err
	}
	if e.Peer.Link == nil {
		e.applied = Settings{}
		err := errors.Join(makePair(HostInterface, PeerInterface, mtu, 1), a.Find(&e.Peer))
		if err != nil || e.Peer.Link == nil {
			return toHost, fmt.Errorf("making %s: %w", HostInterface, cmp.Or(err, errGone))
		}
	}
	if e.Peer.Occupied() {
		return toHost, fmt.Errorf("%s belongs to another node; unload that one, with its own --state-dir", HostInterface)
	}
	e.host, err = netlink.LinkByName(HostInterface)
	if err != nil {
		return toHost, fmt.Errorf("looking up %s: %w", HostInterface, err)
	}
	toHost.Ifindex = uint32(e.Peer.Index())
	toHost.Addresses = nic.Addresses(e.host.Attrs().HardwareAddr, e.Peer.Link.Attrs().HardwareAddr)
	return toHost, nil
}

// Notice takes netlink's news of an interface, and reports whether it is of the pair.
// Unlike the other methods, it may be called at any time.
func (e *Edge) Notice(attrs *netlink.LinkAttrs) (ours bool) {
	ours = attrs.Name == HostInterface || attrs.Name == PeerInterface
	if ours && !nic.HasCarrier(attrs) {
		e.disturbed.Store(true)
	}
	return ours
}

// Apply gives the host its addresses and routes.
func (e *Edge) Apply(s Settings) error {
	changed := !e.applied.Equal(s)
	if !changed && (!nic.HasCarrier(e.host.Attrs()) || !e.disturbed.Swap(false)) {
		return nil
	}
	if err := e.raise(s.MTU); err != nil {
		return fmt.Errorf("setting up %s: %w", HostInterface, err)
	}
	for _, own := range []netip.Addr{s.IPv4, s.IPv6} {
		err := e.address(own, ofFamily(s.Routes, own))
		if own.Is6() && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP)) {
			e.log.Warn("IPv6 is turned off on this host, which so has only its IPv4 address")
		} else if err != nil {
			return fmt.Errorf("routing from %s through %s: %w", own, HostInterface, err)
		}
	}
	if changed {
		e.checkForwarding(s)
	}
	e.applied = s
	return nil
}

func (e *Edge) raise(mtu int) error {
	return errors.Join(
		raisePair(e.host, e.Peer.Link),
		netlink.LinkSetMTU(e.Peer.Link, max(mtu, peerMTU)),
		netlink.LinkSetMTU(e.host, mtu))
}

// checkForwarding only warns: to turn forwarding on is the operator's decision,
// since it holds for every interface of the host.
func (e *Edge) checkForwarding(s Settings) {
	for setting, family := range map[string]netip.Addr{"ipv4/ip_forward": s.IPv4, "ipv6/conf/all/forwarding": s.IPv6} {
		value, err := os.ReadFile("/proc/sys/net/" + setting)
		if err == nil && string(value) == "0\n" && len(ofFamily(s.Behind, family)) > 0 {
			e.log.Warn("the machines behind this node are cut off until its kernel forwards", "cure", "sysctl -w net/"+setting+"=1")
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
	return errors.Join(netlink.LinkDel(peer), RemoveGeocast())
}
