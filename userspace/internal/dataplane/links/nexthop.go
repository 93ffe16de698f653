package links

import (
	"fmt"
	"net/netip"

	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
)

// InterfaceFor returns the one by which a UDP link's datagrams should leave now, or "" if it cannot tell.
//
// A link that was found keeps to the interface that has its address, if that has a route, since a provider
// may refuse another's addresses. Otherwise it follows the kernel.
func (l *Link) InterfaceFor(s *underlay.Survey) string {
	local := l.Local.Addr()
	remote := l.Remote.Addr()
	switch {
	case l.Given.Interface != "" && (!l.IsFound() || l.Uplink):
		return l.Given.Interface
	case !l.IsFound():
		return s.Name(s.Owner(local))
	}
	if owner := s.Owner(local); local.Is4() && s.Name(owner) != "" { // an IPv6 probe would not keep to it
		// One that is to be made anew waits there, since its probes could spoil ARP on another interface.
		if _, err := s.Through(owner, local, remote); err == nil || l.Roams && isOutdated(s, l.Spec) {
			return s.Name(owner)
		}
	}
	way, _ := s.To(local, remote)
	if name := s.Name(way.Ifindex); !edge.IsOwn(name) {
		return name
	}
	return ""
}

// isOutdated reports whether the kernel would now call the far end by another interface, and from another address.
func isOutdated(s *underlay.Survey, spec Spec) bool {
	way, err := s.To(netip.Addr{}, spec.Remote.Addr())
	own := spec.Local.Addr()
	return err == nil && way.Source != own && way.Ifindex != s.Owner(own) && !edge.IsOwn(s.Name(way.Ifindex))
}

// findNextHop asks where a UDP link's datagrams go first, on its interface.
func findNextHop(s *underlay.Survey, spec Spec, i *attach.Interface) Finding {
	local := spec.Local.Addr()
	remote := spec.Remote.Addr()
	f := Finding{Outdated: spec.Roams && isOutdated(s, spec)}
	way, err := s.Through(i.Index(), local, remote)
	switch {
	case s.Owner(local) == 0:
		err = fmt.Errorf("this host does not have the address %s", local)
	case err != nil:
		err = fmt.Errorf("the kernel has no route to %s from %s through %s", remote, local, spec.Interface)
	case i.Adapter != nil:
		f.nextHop = edge.AdapterNextHop()
	default:
		f.gateway = way.NextHop.AsSlice()
		f.nextHop, err = s.MAC(way)
	}
	if err != nil {
		f.Obstacle = NoNextHop
		f.Detail = err.Error()
	}
	return f
}
