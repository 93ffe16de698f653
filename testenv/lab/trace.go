package lab

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	spinney "github.com/spinney-net/spinney/userspace/wire"
)

const (
	traceTries    = 3
	tracePatience = 2 * time.Second
)

// Trace sends one real UDP packet, and returns what each node that it reached did
// with it. The hops are numbered as the nodes of Plan and Status are.
func (l *Lab) Trace(ctx context.Context, from, to string) (route eval.Route, err error) {
	l.tracing.Lock()
	defer l.tracing.Unlock()
	l.shape.RLock()
	defer l.shape.RUnlock()
	for _, name := range []string{from, to} {
		if _, err := l.find(name); err != nil {
			return route, err
		}
	}
	src, _ := l.plan.Graph.Lookup(from)
	dst, _ := l.plan.Graph.Lookup(to)
	if src == dst {
		return eval.Route{Hops: []eval.Hop{{Node: src}}}, nil // the host's kernel keeps it
	}
	// Under load the tap may lose a report, and a packet may meet a silent failure.
	for range traceTries {
		if route, err = l.traceOnce(ctx, src, dst); !errors.Is(err, errUnseen) {
			break
		}
	}
	return route, err
}

var errUnseen = errors.New("the packet was lost between nodes, or the lab is too busy to follow it")

// refusedAtOnce sorts last, since an ingress also refuses a packet that has come back to it.
const refusedAtOnce = math.MaxInt

// A sighting is one node's report of the packet.
type sighting struct {
	eval.Hop
	number int // of the hop
	fate   bpf.Fate
	reason bpf.Reason
}

func (l *Lab) traceOnce(ctx context.Context, src, dst int) (route eval.Route, err error) {
	var (
		mu        sync.Mutex
		sightings []sighting
		mark      = []byte(rand.Text())
		nodes     = l.plan.Graph.Nodes
	)
	used, err := l.planAt(l.nodes[nodes[src].Name])
	if err != nil {
		return route, err
	}
	for n, node := range nodes {
		stop, err := l.nodes[node.Name].agent.Capture(func(frame agent.Frame) {
			if s, ours := sight(frame, mark, used.HopLimit); ours {
				mu.Lock()
				defer mu.Unlock()
				s.Node = n
				sightings = append(sightings, s)
			}
		})
		if err != nil {
			return route, err
		}
		defer stop()
	}
	socket, err := traffic.ListenUDP(l.nodes[nodes[src].Name].host.Do, netip.AddrPortFrom(nodes[src].IPv4, eval.FlowPort))
	if err != nil {
		return route, err
	}
	defer func() { _ = socket.Close() }()
	if _, err := socket.WriteToUDPAddrPort(mark, netip.AddrPortFrom(nodes[dst].IPv4, eval.FlowPort)); err != nil {
		return route, fmt.Errorf("sending the packet: %w", err)
	}
	err = poll.Until(ctx, tracePatience, func() (err error) {
		mu.Lock()
		defer mu.Unlock()
		route, err = routeOf(sightings)
		return err
	})
	return route, err
}

func sight(frame agent.Frame, mark []byte, hopLimit uint16) (s sighting, ours bool) {
	if !bytes.Contains(frame.Data, mark) {
		return s, false
	}
	packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.NoCopy)
	s.fate = frame.Fate
	s.reason = frame.Reason
	if h, ok := packet.Layer(spinney.LayerType).(*spinney.Header); ok {
		s.Mode = h.Mode
		s.State = h.StateSize()
		s.number = int(hopLimit - h.HopLimit)
		if frame.Fate == bpf.FateSent {
			s.number-- // the node has lowered the limit already
		}
	}
	if frame.Reason == bpf.DropUnreachable {
		s.number = refusedAtOnce
	}
	return s, packet.Layer(layers.LayerTypeUDP) != nil // and not an ICMP error that quotes it
}

func routeOf(sightings []sighting) (route eval.Route, err error) {
	if len(sightings) == 1 && sightings[0].number == refusedAtOnce {
		return eval.Route{Hops: []eval.Hop{sightings[0].Hop}, Reason: bpf.DropUnreachable}, nil
	}
	slices.SortFunc(sightings, func(a, b sighting) int { return cmp.Compare(a.number, b.number) })
	for i, s := range sightings {
		if s.number != i {
			break
		}
		route.Hops = append(route.Hops, s.Hop)
		if s.fate != bpf.FateSent {
			route.Reason = s.reason
			return route, nil
		}
	}
	return route, errUnseen
}
