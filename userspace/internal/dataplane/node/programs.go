package node

import (
	"errors"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
)

// needsFront reports whether to keep one program on an interface for good. That costs each
// packet a jump. Where plans change by themselves, none must cause the next.
func (n *Node) needsFront(i *attach.Interface) bool {
	return n.Replans || i.Link != nil && !n.attacher.IsGeneric(i) && !nic.SwapsCleanly(i.Driver)
}

func (n *Node) loadFront() (err error) {
	if n.front == nil && (n.Replans || slices.ContainsFunc(slices.Collect(maps.Values(n.interfaces)), n.needsFront)) {
		n.front, err = n.kernel.LoadFront()
	}
	return err
}

func (n *Node) programsFor(i *attach.Interface) *loader.Front {
	if n.front != nil && n.needsFront(i) {
		return n.front
	}
	return &loader.Front{
		Transit: n.active.Transit,
		Tunnel:  n.active.Tunnel,
		Ingress: n.active.Ingress,
		FromLAN: n.active.FromLAN,
	}
}

func (n *Node) attachAll() error {
	for _, i := range n.interfaces {
		switch programs := n.programsFor(i); {
		case i.Role == attach.LAN:
			i.Program = programs.FromLAN
		case i.UDP:
			i.Program = programs.Tunnel
		default:
			i.Program = programs.Transit
		}
	}
	n.edge.Peer.Program = n.programsFor(&n.edge.Peer).Ingress
	if !slices.ContainsFunc(n.Routing.LANs, func(name string) bool { return !n.interfaces[name].Inherited() }) {
		n.publishLANs() // so that no packet takes another way during the swap
	}
	changed, refusals := n.attacher.AttachAll(n.allInterfaces())
	if changed {
		pace.Nudge(n.resurvey)
	}
	if changed || n.gateway != nil {
		refusals = errors.Join(refusals, n.updateLinks()) // for the ramps
	}
	n.publishLANs()
	n.reportOnce(n.ramps.Sweep())
	return errors.Join(refusals, n.watchRefusals())
}

// genericInterfaces lists the links' that run in that mode, since they have no other.
func (n *Node) genericInterfaces() (names []string) {
	for name, i := range n.interfaces {
		if i.Role == attach.Link && i.Link != nil && i.NotNative != nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// countRefusals is for a real host. Every node of a lab would see the others' frames too.
func (n *Node) countRefusals() {
	if n.Pins == "" {
		return
	}
	var own unix.Stat_t
	err := namespace.Do(n.Namespace, func() error { return unix.Stat("/proc/thread-self/ns/net", &own) })
	n.changing.Lock()
	defer n.changing.Unlock()
	if err == nil {
		n.refusals, err = n.kernel.CountRefusals(uint32(own.Ino))
	}
	if err := errors.Join(err, n.watchRefusals()); err != nil {
		n.Log.Warn("frames that a driver refuses will not be counted", "cause", err)
	}
}

func (n *Node) watchRefusals() error {
	if n.refusals == nil {
		return nil
	}
	var indexes []int
	for _, i := range n.allInterfaces() {
		if i.Link != nil {
			indexes = append(append(indexes, i.Index()), i.Ports...)
		}
		if i.Ramp != 0 {
			indexes = append(indexes, i.Ramp)
		}
	}
	return n.refusals.Watch(indexes)
}

// reportOnce logs what does not stop the node from forwarding.
func (n *Node) reportOnce(err error) {
	if err != nil && err.Error() != n.warned {
		n.warned = err.Error()
		n.Log.Warn(n.warned)
	}
}
