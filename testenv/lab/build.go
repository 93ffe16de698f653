package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	// Unless the plan has an MTU, hosts get Ethernet's, and links room for any header.
	hostMTU = 1500
	linkMTU = hostMTU + plan.Headroom

	// Much of the work is waiting for the kernel's grace periods.
	workers = 16
)

// A wireID names a link from one plan to the next.
type wireID struct {
	nodes    [2]string // in order
	parallel int
}

type wire struct {
	fabric.Wire
	wireID
	failure    Failure     // or 0
	impairment *Impairment // or nil
}

func (w *wire) endAt(node string) *fabric.End { return w.Wire[slices.Index(w.nodes[:], node)] }

func wireIDs(p *plan.Plan) (ids []wireID) {
	parallel := map[[2]string]int{}
	for _, link := range p.Graph.Links {
		a := p.Graph.Nodes[link.A].Name
		b := p.Graph.Nodes[link.B].Name
		nodes := [2]string{min(a, b), max(a, b)}
		ids = append(ids, wireID{nodes, parallel[nodes]})
		parallel[nodes]++
	}
	return ids
}

// grow adds the nodes and links of a plan that the lab lacks, stages the plan on
// the nodes that it has, and waits for the new links.
func (l *Lab) grow(ctx context.Context, p *plan.Plan, progress func(done, total int)) error {
	added, err := l.add(ctx, p, progress)
	if err != nil {
		return err
	}
	return l.await(ctx, added, true)
}

func (l *Lab) add(ctx context.Context, p *plan.Plan, progress func(done, total int)) (added []*wire, err error) {
	l.shape.Lock()
	defer l.shape.Unlock()
	var done atomic.Int64
	step := func() {
		if n := done.Add(1); progress != nil {
			progress(int(n), 2*len(p.Graph.Nodes)+len(p.Graph.Links))
		}
	}
	var names []string
	for _, n := range p.Graph.Nodes {
		if err := errors.Join(l.addNode(n.Name), ctx.Err()); err != nil {
			return nil, err
		}
		names = append(names, n.Name)
		step()
	}
	for _, id := range wireIDs(p) {
		if l.wires[id] == nil {
			w, err := l.fabric.Connect(l.nodes[id.nodes[0]].host, l.nodes[id.nodes[1]].host, l.linkMTUFor(p))
			if err := errors.Join(err, ctx.Err()); err != nil {
				return nil, err
			}
			l.wires[id] = &wire{Wire: w, wireID: id}
			added = append(added, l.wires[id])
		}
		l.wiring[p] = append(l.wiring[p], l.wires[id])
		step()
	}
	return added, forEach(names, func(name string) error {
		defer step()
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := l.give(name, p); err != nil {
			return fmt.Errorf("at %q: %w", name, err)
		}
		return nil
	})
}

func (l *Lab) linkMTUFor(p *plan.Plan) int {
	if l.options.Seal {
		return max(linkMTU, p.LinkMTU()+binary.Size(bpf.Sealed{}))
	}
	return max(linkMTU, p.LinkMTU())
}

func (l *Lab) addNode(name string) error {
	if l.nodes[name] != nil {
		return nil
	}
	host, err := l.fabric.AddHost()
	if err == nil {
		l.nodes[name] = &node{host: host}
	}
	return err
}

// give starts a node's agent with a plan, or stages the plan if it has one.
func (l *Lab) give(name string, p *plan.Plan) (err error) {
	n := l.nodes[name]
	switch {
	case n.agent != nil && l.options.Join:
		return nil
	case n.agent != nil:
		return n.agent.Stage(p)
	}
	config := agent.Config{
		Node:          name,
		Namespace:     &n.host.Namespace,
		Tap:           l.tap,
		Log:           l.options.Log.With("node", name),
		ProbeInterval: l.options.ProbeInterval,
		ProbeMisses:   l.options.ProbeMisses,
		Geocast:       l.options.Geocast,
		EthernetOnly:  true,
		Wiring: func(p *plan.Plan, link int) (agent.Cable, error) {
			return agent.Cable{Interface: l.wiring[p][link].endAt(name).Interface}, nil
		},
	}
	if l.options.Join {
		n.agent, err = l.join(config, p)
		return err
	}
	if p.Graph.MTU == 0 {
		config.HostMTU = hostMTU
	}
	n.agent, err = agent.Start(config, agent.Plans{Active: p})
	return err
}

// prune removes whatever the plan in force does not use.
func (l *Lab) prune() error {
	l.shape.Lock()
	defer l.shape.Unlock()
	stays := func(name string) (ok bool) {
		if l.plan != nil {
			_, ok = l.plan.Graph.Lookup(name)
		}
		return ok
	}
	var unused []*wire
	var err error
	used := setOf(l.wiring[l.plan])
	for id, w := range l.wires {
		if !used[w] {
			delete(l.wires, id)
			unused = append(unused, w)
			err = errors.Join(err, w.Unsilence())
		}
	}
	err = errors.Join(err, forEach(slices.Collect(maps.Keys(l.nodes)), func(name string) error {
		switch a := l.nodes[name].agent; {
		case a != nil && !stays(name):
			a.Close()
		case a != nil && !l.options.Join:
			return a.Retire()
		}
		return nil
	}))
	for _, w := range unused {
		if stays(w.nodes[0]) || stays(w.nodes[1]) { // or it goes with its namespaces
			err = errors.Join(err, w.Remove())
		}
	}
	var hosts []*fabric.Host
	for name, n := range l.nodes {
		if !stays(name) {
			hosts = append(hosts, n.host)
			delete(l.nodes, name)
		}
	}
	maps.DeleteFunc(l.wiring, func(p *plan.Plan, _ []*wire) bool { return p != l.plan })
	return errors.Join(err, fabric.Remove(hosts...))
}

func setOf(wires []*wire) map[*wire]bool {
	set := map[*wire]bool{}
	for _, w := range wires {
		set[w] = true
	}
	return set
}

// forEach does all of its work, and returns the first error.
func forEach[T any](items []T, do func(T) error) error {
	var group errgroup.Group
	group.SetLimit(workers)
	for _, item := range items {
		group.Go(func() error { return do(item) })
	}
	return group.Wait()
}
