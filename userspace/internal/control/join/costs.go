package join

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Costs are those that an operator gives, by the name of a neighbour or an interface.
type Costs map[string]float64

func (c Costs) check() error {
	for name, cost := range c {
		if !mesh.IsCost(cost) {
			return fmt.Errorf("%s cannot cost %g; a cost is a number above 0, from %g to %g",
				name, cost, mesh.MinCost, float64(mesh.MaxCost))
		}
	}
	return nil
}

// SetCosts replaces the given costs.
func (m *Member) SetCosts(costs Costs) error {
	if err := costs.check(); err != nil {
		return err
	}
	return m.do(func() {
		m.costs = costs
		m.followCosts()
	})
}

// followCosts tells the protocol what each link costs: what was given, or else its delay.
func (m *Member) followCosts() {
	for _, l := range m.links {
		l.Measured = l.sighting.Delay.Cost(l.Measured)
		cost := mesh.Cost{Value: cmp.Or(m.costs[l.Name], m.costs[l.Interface]), Given: true}
		if cost.Value == 0 {
			cost = mesh.Cost{}
		}
		if !cost.Given && l.Measured > 1 {
			cost.Value = l.Measured
		}
		m.mesh.SetCost(l.ID, cost)
	}
}

// unusedCosts lists those that name nothing, which is most likely a slip.
func (m *Member) unusedCosts() (troubles []string) {
	for _, name := range slices.Sorted(maps.Keys(m.costs)) {
		names := func(l *link) bool { return l.Name == name || l.Interface == name }
		if !m.matches(name) && !slices.Contains(m.Uplinks, name) && !slices.ContainsFunc(m.inOrder(), names) {
			troubles = append(troubles,
				fmt.Sprintf("a cost is given for %q, which is no neighbour and no interface of a link", name))
		}
	}
	return troubles
}

// ErrNoWayRound means that a node is drained, and still carries packets that have no other path.
var ErrNoWayRound = errors.New("this node is drained, but still carries packets")

// Drain returns once others' packets go round the node, or with drained false, through it again.
func (m *Member) Drain(ctx context.Context, drained bool) error {
	err := m.do(func() {
		m.lasting.Drained = drained
		m.mesh.SetDrained(drained)
		m.save()
	})
	if err != nil {
		return err
	}
	err = m.await(ctx, 10*time.Second+mesh.StoppedPatience, func() bool { return m.mesh.HasDrained() },
		"the network has not changed its plan yet, and will when it can; `spinney show` says what it waits for")
	if err != nil || !drained {
		return err
	}
	p, err := m.Network()
	if err != nil {
		return err
	}
	return checkWayRound(p.Graph, m.Name)
}

// checkWayRound looks for two neighbours that have no path between them but through drained nodes.
func checkWayRound(g *topo.Graph, name string) error {
	self, _ := g.Lookup(name)
	neighbours := g.Neighbours(self)
	if len(neighbours) < 2 || g.Nodes[self].Leaf {
		return nil
	}
	carries := func(n int) bool { return !g.Nodes[n].Drained && !g.Nodes[n].Leaf }
	from := neighbours[0]
	if at := slices.IndexFunc(neighbours, carries); at >= 0 {
		from = neighbours[at]
	}
	reached := map[int]bool{from: true}
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		for _, next := range g.Neighbours(queue[0]) {
			if !reached[next] && carries(next) {
				queue = append(queue, next)
			}
			reached[next] = true
		}
	}
	for _, n := range neighbours {
		if !reached[n] {
			return fmt.Errorf("%w: %q and %q have no other way to each other that is not drained",
				ErrNoWayRound, g.Nodes[from].Name, g.Nodes[n].Name)
		}
	}
	return nil
}
