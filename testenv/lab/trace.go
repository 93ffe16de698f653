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
	// Under load the tap may lose a report, and a packet may meet a silent failure.
	for range traceTries {
		if route, err = l.traceOnce(ctx, from, to); !errors.Is(err, errUnseen) {
			break
		}
	}
	return route, err
}

var (
	errUnseen  = errors.New("the packet was lost between nodes, or the lab is too busy to follow it")
	errNewNode = errors.New("the packet passed a node that is still being added; try again")
)

// refusedAtOnce sorts last, since an ingress also refuses a packet that has come back to it.
const refusedAtOnce = math.MaxInt

// A sighting is one node's report of the packet.
type sighting struct {
	eval.Hop
	number int // of the hop
	fate   bpf.Fate
	reason bpf.Reason
}

// A trail collects the sightings of one packet.
type trail struct {
	mark  []byte // its payload
	stops []func()

	mu        sync.Mutex
	sightings []sighting
}

func (t *trail) add(s sighting) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sightings = append(t.sightings, s)
}

func (t *trail) route() (eval.Route, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return routeOf(t.sightings)
}

func (t *trail) stop() {
	for _, stop := range t.stops {
		stop()
	}
}

// traceOnce waits with no lock held, so that a lost packet holds nobody up.
func (l *Lab) traceOnce(ctx context.Context, from, to string) (route eval.Route, err error) {
	t := &trail{mark: []byte(rand.Text())}
	defer t.stop()
	if err := l.send(t, from, to); err != nil {
		return route, err
	}
	err = poll.Until(ctx, tracePatience, func() (err error) {
		route, err = t.route()
		return err
	})
	if slices.ContainsFunc(route.Hops, func(hop eval.Hop) bool { return hop.Node == notInThePlan }) {
		return eval.Route{}, errNewNode
	}
	return route, err
}

// send sends a trail's packet, with every node on the watch for it.
func (l *Lab) send(t *trail, from, to string) error {
	l.tracing.Lock()
	defer l.tracing.Unlock()
	l.shape.RLock()
	defer l.shape.RUnlock()
	source, errFrom := l.find(from)
	_, errTo := l.find(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return err
	}
	g := l.plan.Graph
	src, _ := g.Lookup(from)
	dst, _ := g.Lookup(to)
	if src == dst {
		t.add(sighting{Hop: eval.Hop{Node: src}, fate: bpf.FateDelivered}) // the host's kernel keeps it
		return nil
	}
	used, err := l.planAt(source)
	if err != nil {
		return err
	}
	if err := l.watchFor(t, used.HopLimit); err != nil {
		return err
	}
	socket, err := traffic.ListenUDP(source.host.Do, netip.AddrPortFrom(g.Nodes[src].IPv4, eval.FlowPort))
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }()
	if _, err := socket.WriteToUDPAddrPort(t.mark, netip.AddrPortFrom(g.Nodes[dst].IPv4, eval.FlowPort)); err != nil {
		return fmt.Errorf("sending the packet: %w", err)
	}
	return nil
}

// notInThePlan is the number of a node that Apply has started, and has yet to list.
const notInThePlan = -1

func (l *Lab) watchFor(t *trail, hopLimit uint16) error {
	for name, n := range l.nodes {
		if n.agent == nil {
			continue
		}
		number, listed := l.plan.Graph.Lookup(name)
		if !listed {
			number = notInThePlan
		}
		stop, err := n.agent.Capture(func(frame agent.Frame) {
			if s, ours := sight(frame, t.mark, hopLimit); ours {
				s.Node = number
				t.add(s)
			}
		})
		if err != nil {
			return err
		}
		t.stops = append(t.stops, stop)
	}
	return nil
}

func sight(frame agent.Frame, mark []byte, hopLimit uint16) (s sighting, ours bool) {
	if !bytes.Contains(frame.Data, mark) {
		return s, false
	}
	packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.NoCopy)
	s.fate = frame.Fate
	s.reason = frame.Reason
	if h, ok := packet.Layer(spinney.LayerType).(*spinney.Header); ok {
		s.Hop = eval.NewHop(s.Node, h.Mode, h.StateSize())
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
