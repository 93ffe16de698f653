// Package sim runs the protocol of a joined network in virtual time, on hosts and cables
// that fail as real ones do. It checks every step against the two invariants that make a
// change of plan lossless. A seed decides everything, so any run can be replayed.
package sim

import (
	"cmp"
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Options describe the world. The zero value is a kind one.
type Options struct {
	Seed     uint64
	Delay    time.Duration // of the slowest cable; by default 1 ms
	Loss     float64       // the share of messages that must be sent again
	UDP      float64       // the share of cables that are UDP links through a NAT
	Encode   bool          // pass every message through its wire format
	Keyed    bool          // hosts sign. They have the network's key, unless they are invited
	Pool     netip.Prefix  // by default a /16
	MaxNodes int
	Trace    io.Writer // gets a line for each fault, and each step of a node
}

// A Network is hosts, cables, and the events that are to come.
type Network struct {
	Options
	Hosts  []*Host
	Cables []*Cable

	Messages    int // sent so far
	Bytes       int // of those, if they are encoded
	Activations int
	Ordeals     int

	channels  uint64        // ever opened
	faultsEnd time.Duration // when the last long one does
	loops     int           // of crashes, ever begun
	dates     int64         // ever given to a signer
	random    *rand.Rand
	now       time.Duration
	events    events
	watch     func(*Host) // is told of each activation
	broken    error       // the first violation
}

// New makes a host for each node of a graph, and a cable for each link. No host is on yet.
func New(g *topo.Graph, options Options) *Network {
	options.Delay = cmp.Or(options.Delay, time.Millisecond)
	options.Pool = cmp.Or(options.Pool, netip.MustParsePrefix("10.200.0.0/16"))
	n := &Network{Options: options, random: rand.New(rand.NewPCG(options.Seed, 0)), now: time.Second}
	for _, node := range g.Nodes {
		n.Hosts = append(n.Hosts, &Host{network: n, Name: node.Name, Drained: node.Drained})
	}
	for _, link := range g.Links {
		n.connect(n.Hosts[link.A], n.Hosts[link.B])
	}
	return n
}

// Now is the virtual time.
func (n *Network) Now() time.Duration { return n.now }

// Run lets time pass, and returns the first violation of an invariant.
func (n *Network) Run(d time.Duration) error {
	end := n.now + d
	for n.broken == nil && len(n.events.queue) > 0 && n.events.queue[0].at <= end {
		next := n.events.queue[0]
		heap.Pop(&n.events)
		n.now = next.at
		next.do()
	}
	n.now = end
	return n.broken
}

// Settle runs until Settled has no objection, or returns the one that outlasts patience.
func (n *Network) Settle(patience time.Duration) error { return n.runUntil(patience, n.Settled) }

func (n *Network) runUntil(patience time.Duration, check func() error) error {
	end := n.now + patience
	for step := 50 * time.Millisecond; ; step = min(step+step/4, time.Second) {
		if err := n.Run(min(step, end-n.now)); err != nil {
			return err
		}
		if err := check(); err == nil || n.now >= end {
			if err != nil {
				n.explain()
			}
			return err
		}
	}
}

func (n *Network) after(d time.Duration, do func()) {
	n.events.scheduled++
	heap.Push(&n.events, event{at: n.now + d, order: n.events.scheduled, do: do})
}

// An alarm wakes its owner once, at the earliest time that it has been set for.
type alarm struct{ at time.Duration }

func (a *alarm) set(n *Network, at time.Duration, ring func()) {
	if a.at != 0 && a.at <= at {
		return
	}
	a.at = at
	n.after(at-n.now, func() {
		if a.at == at {
			a.at = 0
			ring()
		}
	})
}

func (n *Network) upTo(d time.Duration) time.Duration {
	return time.Duration(n.random.Int64N(int64(d))) + 1
}

func (n *Network) tracef(who fmt.Stringer, what string) {
	if n.Trace != nil {
		_, _ = fmt.Fprintf(n.Trace, "%10.4f %s: %s\n", n.now.Seconds(), who, what)
	}
}

// explain adds what the agents say to the trace of a run that has failed.
func (n *Network) explain() {
	for _, h := range n.Hosts {
		if n.Trace != nil && h.IsRunning() {
			s := h.Status()
			n.tracef(h, fmt.Sprintf("holds %v under %q; settled: %t; %q", h.held(), s.Coordinator, s.Settled, s.Troubles))
		}
	}
}

func (n *Network) violate(err error) {
	if n.broken == nil && err != nil {
		n.broken = fmt.Errorf("at %v: %w", n.now, err)
	}
}

func (n *Network) pools() mesh.Pools {
	return mesh.Pools{IPv4: n.Pool, IPv6: netip.MustParsePrefix("fd00::/64")}
}

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

// events is a heap with the earliest on top.
type events struct {
	queue     []event
	scheduled uint64
}

func (e *events) Len() int      { return len(e.queue) }
func (e *events) Swap(i, j int) { e.queue[i], e.queue[j] = e.queue[j], e.queue[i] }
func (e *events) Push(x any)    { e.queue = append(e.queue, x.(event)) }

func (e *events) Less(i, j int) bool {
	a := &e.queue[i]
	b := &e.queue[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

// Pop returns nothing, since its caller has read the top already.
func (e *events) Pop() any {
	e.queue[len(e.queue)-1] = event{}
	e.queue = e.queue[:len(e.queue)-1]
	return nil
}
