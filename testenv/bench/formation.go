package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	formationRounds   = 3
	formationPatience = 3 * time.Minute
	// maxLinks is how many have addresses of their own in a routedNetwork.
	maxLinks = 256
)

// A Formation is how long a network takes to come up by itself, in seconds.
type Formation struct {
	Name, About string
	// Settle runs from the start of the first router until every node has a way to every other.
	// Join runs from the start of one more until the farthest node has had an answer from it.
	Settle, Join Samples // none if the router is not installed
}

// A contender runs one kind of router on the hosts of a routedNetwork.
type contender interface {
	start(nodes []int) error
	// formed returns nil once those nodes can all reach each other.
	formed(nodes []int) error
	address(node int) (netip.Addr, error)
	close() error
}

// Formations measures Spinney, and then BIRD and babeld if they are installed.
func Formations(ctx context.Context, options Options) (formations []Formation, err error) {
	p, err := plan.Open(cmp.Or(options.Topology, "abilene"))
	if err != nil {
		return nil, err
	}
	if _, components := p.Graph.Components(); components > 1 || len(p.Graph.Nodes) < 3 || len(p.Graph.Links) > maxLinks {
		return nil, fmt.Errorf("the topology must be in one piece, with at least 3 nodes and at most %d links",
			maxLinks)
	}
	routers := []struct {
		Formation
		prepare func(*routedNetwork) (contender, error)
		rest    time.Duration // before the last node starts
	}{
		{Formation{Name: "spinney", About: "join, with the defaults"}, newJoiners, 3 * time.Second},
		{Formation{Name: bird.name, About: bird.about}, bird.contend, rest},
		{Formation{Name: babeld.name, About: babeld.about}, babeld.contend, rest},
	}
	rounds := cmp.Or(options.Rounds, formationRounds)
	for i, router := range routers {
		for round := 0; round < rounds && err == nil; round++ {
			err = router.trial(ctx, p.Graph, router.prepare, router.rest)
			options.report(i*rounds+round+1, len(routers)*rounds)
		}
		if errors.Is(err, exec.ErrNotFound) {
			router.About = "not installed"
			err = nil
		} else if err != nil {
			return nil, fmt.Errorf("measuring how %s forms a network: %w", router.Name, err)
		}
		formations = append(formations, router.Formation)
	}
	return formations, nil
}

func secondsSince(t time.Time) float64 { return float64(time.Since(t).Milliseconds()) / 1000 }

// latecomer returns the node that is farthest from the first, which no other needs on its
// way there, and the node that is farthest from it in turn.
func latecomer(g *topo.Graph) (late, farthest int) {
	_, order := g.Distances(0)
	late = order[len(order)-1]
	_, order = g.Distances(late)
	return late, order[len(order)-1]
}

func (f *Formation) trial(ctx context.Context, g *topo.Graph, prepare func(*routedNetwork) (contender, error), rest time.Duration) (err error) {
	network, err := newRoutedNetwork(g)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, network.close()) }()
	c, err := prepare(network)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	late, farthest := latecomer(g)
	_, early := g.Distances(0)
	early = slices.DeleteFunc(early, func(node int) bool { return node == late })

	began := time.Now()
	if err := c.start(early); err != nil {
		return err
	}
	if err := poll.Until(ctx, formationPatience, func() error { return c.formed(early) }); err != nil {
		return err
	}
	f.Settle = append(f.Settle, secondsSince(began))
	if err := takeRest(ctx, rest); err != nil {
		return err
	}

	began = time.Now()
	if err := c.start([]int{late}); err != nil {
		return err
	}
	address, err := c.address(late)
	if err != nil {
		return err
	}
	source, err := c.address(farthest) // babeld has no route back to a link's address
	if err != nil {
		return err
	}
	path := traffic.Path{
		From: network.hosts[farthest].Do, Source: netip.AddrPortFrom(source, 0),
		To: network.hosts[late].Do, Destination: netip.AddrPortFrom(address, eval.FlowPort),
	}
	err = traffic.AwaitAnswer(ctx, path, formationPatience)
	f.Join = append(f.Join, secondsSince(began))
	return err
}
