package fabric

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// The kernel reports a veth's lost carrier at once only if its two ends have
// different indexes. So one end gets an index that no namespace would choose.
const firstIndex = 1 << 20

// A Wire is a veth pair between two hosts.
type Wire [2]*End

// An End is an interface of a host.
type End struct {
	Host      *Host
	Interface string
	MAC       net.HardwareAddr
	muzzle    *muzzle
}

// Connect joins two hosts. The interfaces are up, and have no addresses.
func (f *Fabric) Connect(a, b *Host, mtu int) (w Wire, err error) {
	number := int(f.wires.Add(1))
	for side, h := range []*Host{a, b} {
		mac := net.HardwareAddr{2, 0, byte(number >> 16), byte(number >> 8), byte(number), byte(side)}
		w[side] = &End{Host: h, Interface: fmt.Sprint("eth", h.interfaces.Add(1)), MAC: mac}
	}
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name = w[0].Interface
	veth.HardwareAddr = w[0].MAC
	veth.MTU = mtu
	veth.Index = firstIndex + number
	veth.PeerName = w[1].Interface
	veth.PeerHardwareAddr = w[1].MAC
	veth.PeerNamespace = netlink.NsFd(b.Namespace)
	if err := a.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return w, fmt.Errorf("making a veth between %s and %s: %w", a.Name, b.Name, err)
	}
	return w, w.each(func(link netlink.Link) error {
		_ = netlink.LinkSetIP6AddrGenMode(link, nl.IN6_ADDR_GEN_MODE_NONE) // it fails if IPv6 is off, which is as quiet
		return netlink.LinkSetUp(link)
	})
}

// AddLoop adds a host with a veth to itself, for what only needs an interface to name.
func (f *Fabric) AddLoop() (*End, error) {
	const mtu = 1500
	host, err := f.AddHost()
	if err != nil {
		return nil, err
	}
	w, err := f.Connect(host, host, mtu)
	return w[0], err
}

// Do calls f with the interface, in its host's namespace.
func (e *End) Do(f func(link netlink.Link) error) error {
	err := e.Host.Do(func() error {
		link, err := netlink.LinkByName(e.Interface)
		if err != nil {
			return err
		}
		return f(link)
	})
	if err != nil {
		return fmt.Errorf("%s in %s: %w", e.Interface, e.Host.Name, err)
	}
	return nil
}

func (w Wire) each(f func(link netlink.Link) error) error { return errors.Join(w[0].Do(f), w[1].Do(f)) }

// AddAddress gives the interface an address that can be used at once.
func (e *End) AddAddress(prefix netip.Prefix) error {
	return e.Do(func(link netlink.Link) error {
		return netlink.AddrAdd(link, &netlink.Addr{IPNet: nic.IPNet(prefix), Flags: unix.IFA_F_NODAD})
	})
}

// Cut sets the interface down, so that the other end loses its carrier.
func (e *End) Cut() error { return e.Do(netlink.LinkSetDown) }

// Mend undoes any failure.
func (w Wire) Mend() error { return errors.Join(w.Unsilence(), w.each(netlink.LinkSetUp)) }

// Remove deletes both interfaces.
func (w Wire) Remove() error { return errors.Join(w.Unsilence(), w[0].Do(netlink.LinkDel)) }
