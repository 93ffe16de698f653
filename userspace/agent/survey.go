package agent

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/loader"
)

// survey brings the kernel into line with the epochs and the interfaces as they
// are now. It can be repeated, and is stopped at any step without harm: a table
// is complete, link state included, before any frame can reach it.
func (a *Agent) survey() error {
	return namespace.Do(a.Namespace, func() error {
		if err := a.findInterfaces(); err != nil {
			return err
		}
		if err := a.prepareEdge(); err != nil {
			return err
		}
		if err := a.updateLinks(); err != nil {
			return err
		}
		if err := a.joinEpochs(); err != nil {
			return err
		}
		return errors.Join(a.attachAll(), a.routeToEdge(), a.routeAreas(), a.release())
	})
}

// findInterfaces looks up the interface of every link.
func (a *Agent) findInterfaces() error {
	found := map[string]bool{}
	for cable := range a.links {
		if found[cable.Interface] {
			continue
		}
		found[cable.Interface] = true
		if a.interfaces[cable.Interface] == nil {
			a.interfaces[cable.Interface] = &iface{name: cable.Interface}
		}
		i := a.interfaces[cable.Interface]
		i.udp = cable.isUDP()
		if err := a.find(i); err != nil {
			return err
		}
	}
	for name, i := range a.interfaces {
		if !found[name] {
			i.detach()
			delete(a.interfaces, name)
		}
	}
	return nil
}

// A finding is what the survey has learnt of one link.
type finding struct {
	obstacle LinkState
	detail   string
	nextHop  []byte
}

func (a *Agent) examine(l *link) (f finding) {
	i := a.interfaces[l.Interface]
	switch needed := a.active.plan.LinkMTU(); {
	case i.link == nil:
		return finding{obstacle: Missing, detail: "waiting for the interface"}
	case i.refusal != nil:
		return finding{obstacle: Refused, detail: i.refusal.Error()}
	case i.link.Attrs().MTU < needed:
		return finding{obstacle: SmallMTU, detail: fmt.Sprintf("the MTU is %d, and the plan's is %d; raise the one or lower the other", i.link.Attrs().MTU, needed)}
	case !hasCarrier(i.link.Attrs()):
		return noCarrier(i.link.Attrs())
	case l.isUDP():
		var err error
		if f.nextHop, err = nextHop(i.link.Attrs().Index, l.Cable); err != nil {
			return finding{obstacle: NoNextHop, detail: err.Error()}
		}
	}
	return f
}

func hasCarrier(attrs *netlink.LinkAttrs) bool {
	const both = unix.IFF_UP | unix.IFF_LOWER_UP
	return attrs.RawFlags&both == both
}

func noCarrier(attrs *netlink.LinkAttrs) finding {
	if attrs.RawFlags&unix.IFF_UP == 0 {
		return finding{obstacle: NoCarrier, detail: "the interface is set down"}
	}
	return finding{obstacle: NoCarrier, detail: "the far end is down, or the cable is out"}
}

func (a *Agent) updateLinks() error {
	findings := map[*link]finding{}
	for _, l := range a.links {
		findings[l] = a.examine(l)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.publish()
	for l, f := range findings {
		if err := a.bind(l); err != nil {
			return err
		}
		if l.obstacle, l.detail = "", ""; f.obstacle != "" {
			l.obstruct(f.obstacle, f.detail)
		} else if f.nextHop != nil {
			copy(l.peer.NextHop[:], f.nextHop)
		}
	}
	return nil
}

func (a *Agent) bind(l *link) error {
	i := a.interfaces[l.Interface]
	if i.link == nil {
		l.endpoint, l.peer = loader.Endpoint{}, nil
		return nil
	}
	if endpoint := (loader.Endpoint{Ifindex: i.link.Attrs().Index, Local: l.Local, Remote: l.Remote}); endpoint != l.endpoint {
		slot, peer, err := a.kernel.Claim(endpoint)
		if err != nil {
			return err
		}
		peer.Up = peer.Up && i.attachment != nil // or it is a note about some earlier interface
		l.bind(endpoint, slot, peer)
	}
	copy(l.peer.OwnMac[:], i.link.Attrs().HardwareAddr)
	return nil
}

func (a *Agent) release() error {
	var endpoints []loader.Endpoint
	for _, l := range a.links {
		endpoints = append(endpoints, l.endpoint)
	}
	return a.kernel.ReleaseAllBut(endpoints)
}

// allInterfaces lists the edge last, so that the host's packets are the last to
// meet a new program.
func (a *Agent) allInterfaces() (all []*iface) {
	if a.caster != nil {
		all = append(all, &a.caster.pair.emit, &a.caster.pair.match)
	}
	for _, name := range slices.Sorted(maps.Keys(a.interfaces)) {
		all = append(all, a.interfaces[name])
	}
	return append(all, &a.edge.iface)
}
