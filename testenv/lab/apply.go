package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// drain is far longer than a packet stays in a lab.
const drain = 100 * time.Millisecond

// Apply moves the lab to the next plan without losing a packet, and adds and
// removes nodes and links to match. Make the plan with Plan().Next. If the nodes have
// joined, it changes only the cables, the hosts and their settings, and returns once they have settled.
func (l *Lab) Apply(ctx context.Context, p *plan.Plan) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	switch {
	case l.plan == nil:
		return errDown
	case !l.options.Join && !p.Follows(l.plan):
		return fmt.Errorf("the plan's epoch, %d, does not follow the lab's, %d", p.Epoch, l.plan.Epoch)
	case p.Graph.MTU != l.plan.Graph.MTU:
		return errors.New("a running lab cannot change its MTU; take it down first")
	}
	if l.options.Join {
		return l.recable(ctx, cabling(p))
	}
	if err := l.grow(ctx, p, nil); err != nil {
		return errors.Join(err, l.prune())
	}
	time.Sleep(3 * l.options.ProbeInterval) // for each node to hear that its neighbours have staged it
	err := l.activate(p)
	time.Sleep(drain)
	return errors.Join(err, l.prune(), l.awaitRoutes(ctx))
}

// activate lets no reader find a node that has yet to send by the lab's plan.
func (l *Lab) activate(p *plan.Plan) error {
	l.shape.Lock()
	defer l.shape.Unlock()
	old := l.plan
	l.plan = p
	return l.unsilenced(func() error {
		return forEach(old.Graph.Nodes, func(n topo.Node) error {
			if _, stays := p.Graph.Lookup(n.Name); stays {
				return l.nodes[n.Name].agent.Activate()
			}
			return nil
		})
	})
}

func (l *Lab) adopt(p *plan.Plan) {
	l.shape.Lock()
	defer l.shape.Unlock()
	l.plan = p
}

// unsilenced gives the agents back their programs while f replaces them.
func (l *Lab) unsilenced(f func() error) (err error) {
	for _, w := range l.wires {
		err = errors.Join(err, w.Unsilence())
	}
	return errors.Join(err, f(), l.impairAgain(), l.silence())
}
