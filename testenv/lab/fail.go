package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/userspace/agent"
)

// A Failure is a way for a link to stop working.
type Failure int

// The failures.
const (
	Cut    Failure = iota + 1 // both ends lose their carrier
	Silent                    // frames are lost with the carrier up, and only probes can tell
)

// FailLink fails every link between two nodes, and returns once both have noticed.
func (l *Lab) FailLink(ctx context.Context, a, b string, how Failure) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	if _, err := l.find(a); err != nil {
		return err
	}
	if _, err := l.plan.Graph.FindPair(a, b); err != nil {
		return err
	}
	return l.fail(ctx, a, how, func(w *wire) bool { return slices.Contains(w.nodes[:], b) })
}

// FailNode fails every link of a node, and returns once its neighbours have noticed.
func (l *Lab) FailNode(ctx context.Context, name string, how Failure) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	if _, err := l.find(name); err != nil {
		return err
	}
	return l.fail(ctx, name, how, func(*wire) bool { return true })
}

func (l *Lab) fail(ctx context.Context, at string, how Failure, chosen func(*wire) bool) error {
	wires := slices.DeleteFunc(slices.Clone(l.wiring[l.plan]), func(w *wire) bool {
		return !slices.Contains(w.nodes[:], at) || !chosen(w)
	})
	for _, w := range wires {
		if w.impairment != nil {
			w.impairment = nil
			if err := w.Unsilence(); err != nil {
				return err
			}
		}
		w.failure = how
		if how == Silent {
			continue
		}
		if err := w.endAt(at).Cut(); err != nil {
			return err
		}
	}
	if err := l.silence(); err != nil {
		return err
	}
	return errors.Join(l.await(ctx, wires, false), l.awaitRoutes(ctx))
}

// silence makes the wires that are marked so fall silent, all at once.
func (l *Lab) silence() error {
	var wires []fabric.Wire
	for _, w := range l.wires {
		if w.failure == Silent {
			wires = append(wires, w.Wire)
		}
	}
	return fabric.Silence(wires...)
}

// Heal mends every link, also one that was set down by hand, and returns once
// all are in use again. A link that has failed often, or was lossy, is held back for a while.
func (l *Lab) Heal(ctx context.Context) (err error) {
	l.changing.Lock()
	defer l.changing.Unlock()
	if l.plan == nil {
		return errDown
	}
	for _, w := range l.wires {
		w.failure = 0
		w.impairment = nil
		err = errors.Join(err, w.Mend())
	}
	if err != nil {
		return err
	}
	return errors.Join(l.await(ctx, l.wiring[l.plan], true), l.awaitTrust(ctx), l.settle(ctx), l.awaitEdges(ctx))
}

// awaitTrust waits until no node goes round a link that answers, for its loss or its MTU.
func (l *Lab) awaitTrust(ctx context.Context) error {
	return poll.Until(ctx, l.patience(), func() error {
		for name, n := range l.nodes {
			status, err := n.agent.Status()
			if err != nil {
				return err
			}
			for _, link := range linksOf(status) {
				if link.State == agent.Lossy || link.State == agent.SmallMTU {
					return fmt.Errorf("%q still takes its link on %s to be %s", name, link.Interface, link.State)
				}
			}
		}
		return nil
	})
}

// awaitEdges waits until no ingress takes a node for dead.
func (l *Lab) awaitEdges(ctx context.Context) error {
	return poll.Until(ctx, 30*time.Second, func() error {
		for name, n := range l.nodes {
			if status, err := n.agent.Status(); err != nil || status.Unreachable > 0 {
				return errors.Join(err, fmt.Errorf("%q still finds no path to some node", name))
			}
		}
		return nil
	})
}

// patience is how long the agents may take to change their minds about a link.
func (l *Lab) patience() time.Duration {
	const longestMemory = 400 // probes, of damping and of loss
	probing := time.Duration(longestMemory+l.options.ProbeMisses) * l.options.ProbeInterval
	return 30*time.Second + time.Duration(len(l.nodes))*100*time.Millisecond + probing
}

// await waits until both ends of each wire take it to be up, or down.
func (l *Lab) await(ctx context.Context, wires []*wire, up bool) error {
	patience := l.patience()
	return poll.Until(ctx, patience, func() error {
		for _, w := range wires {
			for side, name := range w.nodes {
				if l.nodes[name].agent.IsUp(w.Wire[side].Interface) != up {
					return fmt.Errorf("%q has not noticed the change to its link to %q in %v",
						name, w.nodes[1-side], patience)
				}
			}
		}
		return nil
	})
}
