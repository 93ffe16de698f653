package links

import (
	"bytes"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
)

// A Finding is what the host says of a link.
type Finding struct {
	Obstacle State // if there is one
	Detail   string
	Outdated bool // it should be made again, from the address that the kernel now prefers
	gateway  net.IP
	nextHop  net.HardwareAddr // of a UDP link
}

// Examine asks about a link that must carry an MTU. The survey may be nil unless that is a UDP link.
func Examine(s *underlay.Survey, spec Spec, i *attach.Interface, mtu int) Finding {
	if i == nil {
		return Finding{
			Obstacle: Missing,
			Detail:   fmt.Sprintf("no interface has the address %s yet", spec.Local.Addr()),
		}
	}
	if i.Link == nil {
		return Finding{Obstacle: Missing, Detail: "waiting for the interface"}
	}
	attrs := i.Link.Attrs()
	switch {
	case i.Refusal != nil:
		return Finding{Obstacle: Refused, Detail: i.Refusal.Error()}
	case i.XDP().Refusal != nil:
		return Finding{Obstacle: Refused, Detail: i.XDP().Refusal.Error()}
	case attrs.MTU < spec.MTU:
		return Finding{
			Obstacle: SmallMTU,
			Detail: fmt.Sprintf("the MTU is %d, and the network's key needs %d on this link; %s",
				attrs.MTU, spec.MTU, spec.cureFor(spec.MTU-attrs.MTU)),
		}
	case attrs.MTU < mtu:
		return Finding{
			Obstacle: SmallMTU,
			Detail: fmt.Sprintf("the MTU is %d, and the plan's is %d; raise the one or lower the other",
				attrs.MTU, mtu),
		}
	case !nic.HasCarrier(attrs):
		return WithoutCarrier(attrs)
	case !spec.IsUDP():
		return Finding{}
	case !i.UDP:
		return Finding{Obstacle: Refused, Detail: i.Name + " has its address, and carries an Ethernet link"}
	}
	return findNextHop(s, spec, i)
}

// WithoutCarrier is the finding for an interface that has no carrier.
func WithoutCarrier(attrs *netlink.LinkAttrs) Finding {
	if !nic.IsSetUp(attrs) {
		return Finding{Obstacle: NoCarrier, Detail: "the interface is set down"}
	}
	return Finding{Obstacle: NoCarrier, Detail: "the far end is down, or the cable is out"}
}

// Learn takes a finding. An obstacle takes the link down at once.
func (l *Link) Learn(f Finding) {
	l.finding = f
	if f.Obstacle == "" {
		copy(l.peer.NextHop[:], f.nextHop)
		return
	}
	l.shut()
}

func (l *Link) shut() {
	l.fail()
	if l.peer != nil {
		l.peer.Up = false
		l.skipEchoes()
	}
}

// FollowsNeighbour reports whether an entry of the kernel's gives a UDP link another next hop.
func (l *Link) FollowsNeighbour(entry *netlink.Neigh) bool {
	ours := l.peer != nil && entry.LinkIndex == l.endpoint.Ifindex && entry.IP.Equal(l.finding.gateway)
	return ours && len(entry.HardwareAddr) > 0 && !bytes.Equal(entry.HardwareAddr, l.peer.NextHop[:])
}
