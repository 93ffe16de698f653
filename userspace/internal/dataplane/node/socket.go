package node

import (
	"bytes"
	"context"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
)

// sockets are those on which a node probes, advertises, hears what the programs pass up to it,
// and sends packets into them as the host does.
type sockets struct {
	ethernet *datagram.Ethernet
	ports    []datagram.Port
	udp      func() (*datagram.UDP, error)
}

// openSockets must be called in the node's namespace.
func (n *Node) openSockets(ctx context.Context, etherType uint16) (s sockets, err error) {
	if s.ethernet, err = datagram.OpenEthernet(etherType); err != nil {
		return s, err
	}
	context.AfterFunc(ctx, s.ethernet.Close)
	s.ports = n.Ports
	// A large lab has no descriptors to spare, so this one is opened when it is first needed.
	s.udp = sync.OnceValues(func() (udp *datagram.UDP, err error) {
		err = namespace.Do(n.Namespace, func() error {
			udp, err = datagram.OpenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), 0))
			return err
		})
		if err == nil {
			udp.SetClass(n.Class())
			context.AfterFunc(ctx, udp.Close)
		}
		return udp, err
	})
	return s, nil
}

func (s sockets) sendTo(t links.Target, body []byte) error {
	if !t.IsUDP() {
		return s.ethernet.Send(t.Path, bpf.EtherType, body)
	}
	for _, port := range s.ports {
		if port.Number() == t.Local.Port() {
			return port.Send(t.Path, t.Cookie, body)
		}
	}
	udp, err := s.udp()
	if err != nil {
		return err
	}
	return udp.Send(t.Path, t.Cookie, body)
}

// inject reports no error: it is as if the packet had been lost.
func (n *Node) inject(etherType uint16, to [6]byte, packet []byte) {
	_ = n.sockets.ethernet.Send(datagram.Path{Ifindex: n.edge.HostIndex(), MAC: to}, etherType, packet)
}

func (n *Node) injectIP(to [6]byte, packet []byte) {
	etherType := uint16(unix.ETH_P_IPV6)
	if packet[0]>>4 == 4 {
		etherType = unix.ETH_P_IP
	}
	n.inject(etherType, to, packet)
}

// hear ignores the probes that an interface passes up while it has no program yet.
func (n *Node) hear(ctx context.Context, from datagram.Path, frame []byte) {
	if len(frame) < 2 {
		return
	}
	switch kind := frame[1]; {
	case kind == uint8(bpf.ControlAdvertisement) && n.areas != nil && !n.Geocast.ByOwner:
		select {
		case n.areas.frames <- bytes.Clone(frame):
		case <-ctx.Done():
		}
	case kind == uint8(bpf.ControlAnswer) && from.Ifindex == n.edge.HostIndex():
		n.hearAnswer(frame)
	case kind == uint8(bpf.ControlReturned) && from.Ifindex == n.edge.HostIndex():
		select {
		case n.returns <- bytes.Clone(frame):
		default: // more will come, if the destination is dead
		}
	}
}
