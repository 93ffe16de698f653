package agent

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A Cable is one of a node's links as its host sees it.
type Cable struct {
	Interface     string         // a UDP link with none follows its address
	Local, Remote netip.AddrPort // if it is carried in UDP
}

func (c Cable) String() string { return c.spec().String() }

func (c Cable) spec() links.Spec {
	return links.Spec{Interface: c.Interface, Local: c.Local, Remote: c.Remote}
}

// Plans are the epochs that a node holds. It forwards the packets of both, and
// gives its host's packets the active one.
type Plans struct {
	Active *plan.Plan
	Other  *plan.Plan // if there is one: staged, or the one before
}

// Start makes the node forward. If an earlier agent left it forwarding, its
// programs are swapped for this one's, and go on as they were if that fails.
func Start(config Config, plans Plans) (*Agent, error) {
	a := newAgent(config)
	if _, err := plans.Active.Graph.Find(a.Node); err != nil {
		return nil, err
	}
	active, err := a.prepare(plans.Active)
	if err != nil {
		return nil, err
	}
	var other prepared
	if plans.Other != nil {
		if other, err = a.prepare(plans.Other); err != nil {
			return nil, err
		}
	}
	a.node = node.New(a.forNode())
	if err := a.hold(active, other); err != nil {
		a.node.Close()
		return nil, err
	}
	return a, nil
}

// Stage makes the node forward the packets of a second plan, in place of any
// other that it held beside the active one. If it fails, nothing has changed.
func (a *Agent) Stage(p *plan.Plan) error {
	return a.changePlans(func() error {
		staged, err := a.prepare(p)
		if err != nil {
			return err
		}
		before := a.other
		if err = a.hold(a.active, staged); err != nil {
			a.other = before
		}
		return err
	})
}

// Activate makes the active plan and the other change places.
func (a *Agent) Activate() error {
	return a.changePlans(func() error {
		if a.other.table == nil {
			return errors.New("no plan is staged")
		}
		return a.hold(a.other, a.active)
	})
}

// Retire lets go of the plan that is not active, and of the links that only it used.
func (a *Agent) Retire() error {
	return a.changePlans(func() error { return a.hold(a.active, prepared{}) })
}

func (a *Agent) changePlans(change func() error) error {
	if a.member != nil {
		return errJoined
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	return change()
}

// A prepared plan is what this node needs of it.
type prepared struct {
	table *node.Table
	links map[ids.Link]links.Spec
}

// hold checks that one program can serve each interface.
func (a *Agent) hold(active, other prepared) error {
	specs := maps.Clone(active.links)
	maps.Copy(specs, other.links)
	carriesUDP := map[string]bool{}
	for _, spec := range specs {
		if udp, seen := carriesUDP[spec.Interface]; seen && udp != spec.IsUDP() {
			return fmt.Errorf("%s cannot carry both Ethernet and UDP links; remove the one kind and retire that plan first", spec.Interface)
		}
		carriesUDP[spec.Interface] = spec.IsUDP()
	}
	a.active = active
	a.other = other
	return a.node.Apply(node.Desired{Active: active.table, Other: other.table, Links: specs})
}

func (a *Agent) prepare(p *plan.Plan) (none prepared, err error) {
	if p.Disk != nil {
		return none, plan.ErrHyperbolic
	}
	self, err := p.Graph.Find(a.Node)
	if err != nil {
		return none, fmt.Errorf("in the plan of epoch %d, %w", p.Epoch, err)
	}
	if err := a.Geocast.check(p, self); err != nil {
		return none, err
	}
	if len(p.Graph.Nodes) > 1 && len(p.Graph.Links) == 0 {
		a.Log.Warn("the plan has no links, so no node can reach another", "epoch", p.Epoch)
	}
	linkIDs, specs, err := a.wire(p, self)
	if err != nil {
		return none, err
	}
	if a.EthernetOnly && slices.ContainsFunc(slices.Collect(maps.Values(specs)), links.Spec.IsUDP) {
		return none, errors.New("the plan has a UDP link, and the agent was started for Ethernet only")
	}
	t := node.TableOf(p, self, cmp.Or(a.HostMTU, p.HostMTU()), node.Naming{
		Link: func(link int) ids.Link { return linkIDs[link] },
		Gateway: func(n int) (ids.Host, bool) {
			return ids.Host(ids.Hash("%s", p.Graph.Nodes[n].Name)), len(p.Graph.Nodes[n].Prefixes) > 0
		},
	})
	t.Digest = p.Digest()
	t.Coverage = a.Geocast.coverage(p.Graph.Nodes[self])
	t.Graph = p.Graph
	return prepared{t, specs}, nil
}

// wire finds the cable of each of the node's links, by its place in the graph.
func (a *Agent) wire(p *plan.Plan, self int) (map[int]ids.Link, map[ids.Link]links.Spec, error) {
	linkIDs := map[int]ids.Link{}
	specs := map[ids.Link]links.Spec{}
	leadsTo := map[Cable]string{}
	for _, link := range p.Table(self).Links() {
		cable, err := a.Wiring(p, link)
		if err != nil {
			return nil, nil, err
		}
		ends := p.Graph.Links[link]
		neighbour := p.Graph.Nodes[ends.A+ends.B-self].Name
		if first, twice := leadsTo[cable]; twice {
			return nil, nil, fmt.Errorf("%s cannot lead both to %q and to %q", cable.Interface, first, neighbour)
		}
		leadsTo[cable] = neighbour
		linkIDs[link] = ids.Link(ids.Hash("%s from %s", cable, cable.Local))
		specs[linkIDs[link]] = cable.spec()
	}
	return linkIDs, specs, nil
}
