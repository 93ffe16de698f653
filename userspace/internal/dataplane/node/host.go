package node

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// An Interface is one of the host's.
type Interface struct {
	Name     string
	MAC      net.HardwareAddr
	Ethernet bool
	Port     bool // of a bond or a bridge
	Carrier  bool
}

// Interfaces lists them by index. It is for the owner alone.
func (n *Node) Interfaces() (map[int]Interface, error) {
	found := map[int]Interface{}
	return found, namespace.Do(n.Namespace, func() error {
		list, err := netlink.LinkList()
		if errors.Is(err, netlink.ErrDumpInterrupted) { // the list may lack some
			maps.Copy(found, n.listed)
			n.events.add(Event{Interfaces: true})
			err = nil
		}
		n.listed = found
		for _, link := range list {
			attrs := link.Attrs()
			found[attrs.Index] = Interface{
				Name:     attrs.Name,
				MAC:      attrs.HardwareAddr,
				Ethernet: attrs.EncapType == "ether",
				Port:     attrs.MasterIndex != 0,
				Carrier:  nic.HasCarrier(attrs),
			}
		}
		return err
	})
}

// SetUp sets an interface up.
func (n *Node) SetUp(index int) error {
	return namespace.Do(n.Namespace, func() error {
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}})
	})
}

// Examine says which of the prefixes behind the host cannot be served. If it cannot look, all can.
func (n *Node) Examine(lans routes.LANs, prefixes []netip.Prefix) (found routes.Findings) {
	_ = namespace.Do(n.Namespace, func() (err error) {
		found, err = lans.Examine(prefixes, n.hostIndex())
		return err
	})
	return found
}

// Local returns the prefixes that are the host's own, or none if it cannot look.
func (n *Node) Local() (local routes.Local) {
	_ = namespace.Do(n.Namespace, func() (err error) {
		local, err = routes.ListLocal()
		return err
	})
	return local
}

// Import reports what one of the kernel's tables has, and then its changes until the node is closed.
func (n *Node) Import(table uint32, brake *pace.Brake, changed func(map[cidr.Key]bool)) error {
	return namespace.Do(n.Namespace, func() error {
		earlier := n.hostIndex()
		follower, err := routes.Import(table, brake, func() int { return cmp.Or(n.edge.HostIndex(), earlier) }, changed)
		if err != nil {
			return err
		}
		n.background(func(ctx context.Context) {
			follower.Run(ctx, func(err error) { n.Log.Error("cannot follow the imported table", "error", err) })
		})
		return nil
	})
}

// hostIndex also finds the host's interface that an earlier agent left, before this one has taken it up.
func (n *Node) hostIndex() int {
	if index := n.edge.HostIndex(); index != 0 {
		return index
	}
	if link, err := netlink.LinkByName(edge.HostInterface); err == nil {
		return link.Attrs().Index
	}
	return 0
}

// ForwardingCure returns the command that makes the host's kernel forward, or "" if it does.
func (n *Node) ForwardingCure(ipv6 bool) (cure string) {
	_ = namespace.Do(n.Namespace, func() error { // if it cannot look, the kernel does
		cure = edge.ForwardingCure(ipv6)
		if cure == "" && !ipv6 {
			cure = ownForwardingCure()
		}
		return nil
	})
	return cure
}

// ownForwardingCure is for IPv4, which goes by the setting of the interface that a packet comes in by.
func ownForwardingCure() string {
	const setting = "net/ipv4/conf/" + edge.HostInterface + "/forwarding"
	if value, _ := os.ReadFile("/proc/sys/" + setting); string(value) != "0\n" {
		return ""
	}
	return "sysctl -w " + setting + "=1"
}
