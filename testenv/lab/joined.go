package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// pool is of the range for benchmarks (RFC 2544), which no topology's LAN should use.
var pool = netip.MustParsePrefix("198.18.0.0/15")

func keyFor(p *plan.Plan) (netkey.Key, error) {
	mtu := hostMTU
	if p.Graph.MTU != 0 {
		mtu = p.HostMTU()
	}
	return netkey.New(pool, mtu)
}

func (l *Lab) keyOf(node topo.Node) (netkey.Key, error) {
	if !l.options.Invite && !node.Leaf {
		return l.key, nil
	}
	return l.key.Invite(identity.Grant{Name: node.Name, Prefixes: node.Prefixes, Leaf: node.Leaf, Geocast: true, Issued: time.Now()})
}

// checkInvitations refuses a topology in which a node would need another key.
func (l *Lab) checkInvitations(p *plan.Plan) error {
	for _, node := range p.Graph.Nodes {
		at, existed := l.plan.Graph.Lookup(node.Name)
		if !existed {
			continue
		}
		was := l.plan.Graph.Nodes[at]
		invited := l.options.Invite || was.Leaf
		if was.Leaf != node.Leaf || invited && !slices.Equal(was.Prefixes, node.Prefixes) {
			return fmt.Errorf("%q would need another invitation; apply a topology without it first", node.Name)
		}
	}
	return nil
}

// cabling returns a copy of a plan, into which the lab can write the nodes' own addresses.
func cabling(p *plan.Plan) *plan.Plan {
	own := new(*p)
	own.Graph = new(*p.Graph)
	own.Graph.Nodes = slices.Clone(p.Graph.Nodes)
	return own
}

func (l *Lab) join(config agent.Config, p *plan.Plan) (*agent.Agent, error) {
	number, _ := p.Graph.Lookup(config.Node)
	self := p.Graph.Nodes[number]
	if areas := config.Geocast; areas != nil && areas.Coverage == nil {
		config.Geocast = new(*areas)
		config.Geocast.Coverage = geocast.CoverageOf(self, cmp.Or(areas.Depth, geocast.DefaultDepth))
	}
	key, err := l.keyOf(self)
	if err != nil {
		return nil, err
	}
	var sealed []string
	if l.options.Seal {
		sealed = []string{"eth*"}
	}
	return agent.Join(config, agent.Membership{
		Key:        key.Marshal(),
		Seal:       sealed,
		Interfaces: []string{"eth*"},
		Prefixes:   self.Prefixes,
		Costs:      l.costsAt(config.Node, p),
	})
}

// costsAt gives a node the topology's costs. Where that has none, it measures its links.
func (l *Lab) costsAt(name string, p *plan.Plan) map[string]float64 {
	if !p.Graph.HasCosts() {
		return nil
	}
	costs := map[string]float64{}
	for i, w := range l.wiring[p] {
		if slices.Contains(w.nodes[:], name) {
			costs[w.endAt(name).Interface] = cmp.Or(p.Graph.Links[i].Cost, 1)
		}
	}
	return costs
}

// reconfigure gives the nodes that were there the costs and the prefixes of a new topology.
func (l *Lab) reconfigure(p *plan.Plan) (err error) {
	var withdrawals []func() error
	for _, node := range p.Graph.Nodes {
		was, existed := l.plan.Graph.Lookup(node.Name)
		if !existed {
			continue
		}
		a := l.nodes[node.Name].agent
		err = errors.Join(err, a.SetCosts(l.costsAt(node.Name, p)), a.AddPrefixes(node.Prefixes...))
		gone := slices.DeleteFunc(slices.Clone(l.plan.Graph.Nodes[was].Prefixes), func(prefix netip.Prefix) bool {
			return slices.Contains(node.Prefixes, prefix)
		})
		withdrawals = append(withdrawals, func() error { return a.RemovePrefixes(gone...) })
	}
	for _, withdraw := range withdrawals { // last, in case a prefix moves
		err = errors.Join(err, withdraw())
	}
	return err
}

// drainAs drains the nodes that a topology has drained, and no others.
func (l *Lab) drainAs(ctx context.Context, p *plan.Plan) error {
	return forEach(p.Graph.Nodes, func(node topo.Node) error {
		a := l.nodes[node.Name].agent
		status, err := a.Status()
		if err == nil && status.Drained != node.Drained && !node.Leaf {
			err = a.Drain(ctx, node.Drained)
		}
		if errors.Is(err, agent.ErrNoWayRound) {
			return nil
		}
		return err
	})
}

// recable adds before it removes, and lets the nodes that go leave in good order.
func (l *Lab) recable(ctx context.Context, p *plan.Plan) error {
	if err := l.checkInvitations(p); err != nil {
		return err
	}
	err := l.grow(ctx, p, nil)
	if err == nil {
		err = l.reconfigure(p)
	}
	if err == nil {
		err = l.settleOn(ctx, p)
	}
	if err != nil {
		return errors.Join(err, l.prune())
	}
	err = forEach(l.plan.Graph.Nodes, func(n topo.Node) error {
		if _, stays := p.Graph.Lookup(n.Name); stays {
			return nil
		}
		return l.nodes[n.Name].agent.Leave(ctx)
	})
	l.adopt(p)
	return errors.Join(err, l.prune(), l.settle(ctx))
}

// Settle returns once the nodes' plans match the links that work, and no change is under way.
// In a lab whose nodes have not joined, that is at once.
func (l *Lab) Settle(ctx context.Context) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	if l.plan == nil {
		return errDown
	}
	return l.settle(ctx)
}

func (l *Lab) settle(ctx context.Context) error {
	const patience = 5 * time.Minute
	if err := poll.Until(ctx, patience, l.unsettled); err != nil {
		return fmt.Errorf("the network has not settled: %w", err)
	}
	return l.awaitRoutes(ctx)
}

// settleOn also notes the addresses that the nodes of a plan have taken.
func (l *Lab) settleOn(ctx context.Context, p *plan.Plan) error {
	if l.options.Join {
		if err := l.drainAs(ctx, p); err != nil {
			return err
		}
	}
	if err := l.settle(ctx); err != nil || !l.options.Join {
		return err
	}
	for i := range p.Graph.Nodes {
		node := &p.Graph.Nodes[i]
		status, err := l.nodes[node.Name].agent.Status()
		if err != nil {
			return err
		}
		node.IPv4 = status.IPv4
		node.IPv6 = status.IPv6
	}
	return nil
}

// unsettled returns the first thing that has yet to happen.
func (l *Lab) unsettled() error {
	if !l.options.Join {
		return nil
	}
	statuses := map[string]agent.Status{}
	inUse := 0 // ends of links
	for name, n := range l.nodes {
		if n.agent == nil {
			return fmt.Errorf("%q has not started", name)
		}
		status, err := n.agent.Status()
		if err != nil {
			return err
		}
		if !status.Settled {
			return fmt.Errorf("%q is still changing its plan %q", name, status.Troubles)
		}
		statuses[name] = status
		for _, link := range linksOf(status) {
			if link.State == agent.Up || link.LastResort {
				inUse++
			}
		}
	}
	for _, w := range l.wires {
		a := w.nodes[0]
		b := w.nodes[1]
		if !l.nodes[a].agent.IsUp(w.Wire[0].Interface) || !l.nodes[b].agent.IsUp(w.Wire[1].Interface) {
			continue
		}
		if stateOn(statuses[a], w.Wire[0].Interface) == agent.SmallMTU {
			continue // it answers, and is kept out of the plan
		}
		if statuses[a].Plan != statuses[b].Plan {
			return fmt.Errorf("%q and %q have different plans", a, b)
		}
		if statuses[a].Prefixes.InUse != statuses[b].Prefixes.InUse {
			return fmt.Errorf("%q and %q have different prefixes", a, b)
		}
		inUse -= 2
	}
	if inUse != 0 {
		return errors.New("the links in use are not those that work")
	}
	return nil
}

// PlanAt returns the plan by which a node sends. If the nodes have joined, it is of their
// making, and has only those that the node could lately reach.
func (l *Lab) PlanAt(node string) (*plan.Plan, error) {
	l.shape.RLock()
	defer l.shape.RUnlock()
	n, err := l.find(node)
	if err != nil {
		return nil, err
	}
	return l.planAt(n)
}

func (l *Lab) planAt(n *node) (*plan.Plan, error) {
	if l.options.Join {
		return n.agent.Network()
	}
	return l.plan, nil
}
