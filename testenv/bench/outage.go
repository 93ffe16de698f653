package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"time"

	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	outageRounds = 5
	outageFrom   = "New York"
	outageTo     = "Los Angeles"
)

// An Outage is the packets that a stream of 1,000 a second across Abilene loses
// when a link of its path fails, and when that link heals. Each round takes the next link.
type Outage struct {
	Name, About       string
	Cut, Silent, Heal Samples // none if the router is not installed
}

// A victim is a network whose link under the stream can be broken.
type victim interface {
	on(node int) traffic.Host
	// fail breaks the link, and heal returns once the network has it back.
	fail(ctx context.Context, how lab.Failure) error
	heal(ctx context.Context) error
	close() error
}

type starter func(context.Context, scene) (victim, error)

// A scene is where the stream runs.
type scene struct {
	plan     *plan.Plan
	from, to int
	round    int
}

// Outages measures Spinney, and then BIRD and babeld if they are installed. Those
// take minutes, since they limit how often they announce a change.
func Outages(ctx context.Context, options Options) (outages []Outage, err error) {
	var s scene
	if s.plan, err = plan.Open("abilene"); err != nil {
		return nil, err
	}
	s.from, _ = s.plan.Graph.Lookup(outageFrom)
	s.to, _ = s.plan.Graph.Lookup(outageTo)
	routers := []struct {
		Outage
		start starter
	}{
		{Outage{Name: "spinney", About: "probes every 10 ms, 3 misses"}, startLab},
		{Outage{Name: bird.name, About: bird.about}, bird.start},
		{Outage{Name: babeld.name, About: babeld.about}, babeld.start},
	}
	rounds := cmp.Or(options.Rounds, outageRounds)
	for i, router := range routers {
		for round := 0; round < rounds && err == nil; round++ {
			s.round = round
			if err = router.trial(ctx, s, router.start, lab.Cut); err == nil {
				err = router.trial(ctx, s, router.start, lab.Silent)
			}
			options.report(i*rounds+round+1, len(routers)*rounds)
		}
		if errors.Is(err, exec.ErrNotFound) {
			router.About = "not installed"
			err = nil
		} else if err != nil {
			return nil, fmt.Errorf("measuring the outages of %s: %w", router.Name, err)
		}
		outages = append(outages, router.Outage)
	}
	return outages, nil
}

// trial has a network of its own, since routers hold back after an earlier failure.
func (o *Outage) trial(ctx context.Context, s scene, start starter, how lab.Failure) (err error) {
	v, err := start(ctx, s)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, v.close()) }()
	stream, err := traffic.StartStream(ctx, pathBetween(s.plan, v.on, s.from, s.to, eval.FlowPort))
	if err != nil {
		return err
	}
	defer stream.Stop()
	count := func(samples *Samples) error {
		lost, err := stream.Lost(ctx)
		*samples = append(*samples, float64(lost))
		if errors.Is(err, traffic.ErrNoFlow) {
			return nil // it has lost a minute's packets, and that is the result
		}
		return err
	}
	// Or every failure might fall at the same point between two probes.
	time.Sleep(rand.N(100 * time.Millisecond))
	if err := v.fail(ctx, how); err != nil {
		return err
	}
	if how == lab.Silent {
		return count(&o.Silent)
	}
	return errors.Join(count(&o.Cut), v.heal(ctx), count(&o.Heal))
}

type labVictim struct {
	*lab.Lab
	link []string
}

func startLab(ctx context.Context, s scene) (victim, error) {
	l, err := lab.Up(ctx, s.plan, lab.Options{})
	if err != nil {
		return nil, err
	}
	route, err := l.Trace(ctx, outageFrom, outageTo)
	if err != nil {
		return nil, errors.Join(err, l.Down())
	}
	onward := route.Hops[s.round%(len(route.Hops)-1):]
	return labVictim{l, s.plan.Graph.Names([]int{onward[0].Node, onward[1].Node})}, nil
}

func (v labVictim) on(node int) traffic.Host       { return onLabNode(v.Lab, node) }
func (v labVictim) heal(ctx context.Context) error { return v.Heal(ctx) }
func (v labVictim) close() error                   { return v.Down() }

func (v labVictim) fail(ctx context.Context, how lab.Failure) error {
	return v.FailLink(ctx, v.link[0], v.link[1], how)
}
