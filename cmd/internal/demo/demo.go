// Package demo shows Abilene form by itself, get real packets round failures, and straighten their paths.
package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

// The ends of the demo's traffic.
const (
	From = "New York"
	To   = "Los Angeles"
)

const transferBytes = 20 << 20

// A Step is something that was done to the network, and what came of it.
type Step struct {
	Event string   `json:"event"`
	Path  []string `json:"path"`  // of a real packet, afterwards
	Modes []string `json:"modes"` // that it was in
	Lost  int      `json:"lost"`  // of a stream of 1,000 packets a second
}

type demo struct {
	*lab.Lab
	stream *traffic.Stream
	show   func(Step)
}

// Run shows each step as it ends, then sends a file's worth over TCP and IPv6, and
// returns its size. It leaves nothing behind.
func Run(ctx context.Context, show func(Step)) (transferred int64, err error) {
	p, err := plan.Open("abilene")
	if err != nil {
		return 0, err
	}
	d := demo{show: show}
	if d.Lab, err = lab.Up(ctx, p, lab.Options{Join: true}); err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, d.Down()) }()
	p = d.Plan() // which has the addresses that the nodes took
	from, _ := p.Graph.Lookup(From)
	to, _ := p.Graph.Lookup(To)
	if d.stream, err = traffic.StartStream(ctx, d.path(p.Graph.Nodes[from].IPv4, p.Graph.Nodes[to].IPv4)); err != nil {
		return 0, err
	}
	defer d.stream.Stop()
	if err := d.breakThings(ctx); err != nil {
		return 0, err
	}
	path := d.path(p.Graph.Nodes[from].IPv6, p.Graph.Nodes[to].IPv6)
	return traffic.Transfer(ctx, path, func(sent int64) bool { return sent < transferBytes })
}

func (d *demo) path(source, destination netip.Addr) traffic.Path {
	return traffic.Path{
		From:        func(f func() error) error { return d.Do(From, f) },
		To:          func(f func() error) error { return d.Do(To, f) },
		Source:      netip.AddrPortFrom(source, eval.FlowPort),
		Destination: netip.AddrPortFrom(destination, eval.FlowPort),
	}
}

func (d *demo) breakThings(ctx context.Context) error {
	path, err := d.observe(ctx, "The nodes have found each other, and made a plan")
	if err != nil {
		return err
	}
	const planOut = "A second later the network has planned without it, and the detour ends"
	a := path[len(path)-3]
	b := path[len(path)-2]
	for _, event := range []struct {
		text string
		do   func() error
	}{
		{fmt.Sprintf("The link %s - %s is cut", a, b), func() error { return d.FailLink(ctx, a, b, lab.Cut) }},
		{planOut, func() error { return d.Settle(ctx) }},
		{"It is mended, and planned in again", func() error { return d.Heal(ctx) }},
		{fmt.Sprintf("%s dies silently, and only probes can tell", b), func() error {
			return d.FailNode(ctx, b, lab.Silent)
		}},
		{planOut, func() error { return d.Settle(ctx) }},
	} {
		if err := event.do(); err != nil {
			return err
		}
		if _, err := d.observe(ctx, event.text); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) observe(ctx context.Context, event string) (path []string, err error) {
	step := Step{Event: event}
	route, err := d.Trace(ctx, From, To) // first, since a detour does not last
	if err != nil {
		return nil, err
	}
	if step.Lost, err = d.stream.Lost(ctx); err != nil {
		return nil, err
	}
	if !route.Delivered() {
		return nil, fmt.Errorf("a packet was dropped: %s", route.Reason)
	}
	for _, hop := range route.Hops {
		step.Path = append(step.Path, d.Plan().Graph.Nodes[hop.Node].Name)
		step.Modes = append(step.Modes, hop.ModeName())
	}
	step.Modes = slices.Compact(step.Modes)
	d.show(step)
	return step.Path, nil
}
