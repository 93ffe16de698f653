package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
// when the link in the middle of its path fails, and when that link heals.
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

// A scene is where the stream runs.
type scene struct {
	plan     *plan.Plan
	from, to int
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
		start func(context.Context, scene) (victim, error)
	}{
		{Outage{Name: "spinney", About: "probes every 10 ms, 3 misses"}, startLab},
		{Outage{Name: bird.name, About: "OSPF with BFD every 10 ms, 3 misses"}, bird.start},
		{Outage{Name: babeld.name, About: "hellos every 100 ms"}, babeld.start},
	}
	rounds := cmp.Or(options.Rounds, outageRounds)
	for i, router := range routers {
		v, err := router.start(ctx, s)
		if err == nil {
			err = router.measure(ctx, s, v, rounds, func(done int) { options.report(i*rounds+done, len(routers)*rounds) })
			err = errors.Join(err, v.close())
		}
		if errors.Is(err, exec.ErrNotFound) {
			router.About = "not installed"
		} else if err != nil {
			return nil, fmt.Errorf("measuring the outages of %s: %w", router.Name, err)
		}
		outages = append(outages, router.Outage)
	}
	return outages, nil
}

func (o *Outage) measure(ctx context.Context, s scene, v victim, rounds int, progress func(done int)) error {
	stream, err := traffic.StartStream(ctx, pathBetween(s.plan, v.on, s.from, s.to, eval.FlowPort))
	if err != nil {
		return err
	}
	defer stream.Stop()
	steps := []struct {
		do   func() error
		lost *Samples
	}{
		{func() error { return v.fail(ctx, lab.Cut) }, &o.Cut},
		{func() error { return v.heal(ctx) }, &o.Heal},
		{func() error { return v.fail(ctx, lab.Silent) }, &o.Silent},
		{func() error { return v.heal(ctx) }, &o.Heal},
	}
	random := seeded()
	for round := range rounds {
		for _, step := range steps {
			// Or every failure might fall at the same point between two probes.
			time.Sleep(time.Duration(random.Int64N(int64(10 * time.Millisecond))))
			if err := step.do(); err != nil {
				return err
			}
			lost, err := stream.Lost(ctx)
			if err != nil {
				return err
			}
			*step.lost = append(*step.lost, float64(lost))
		}
		progress(round + 1)
	}
	return nil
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
	middle := route.Hops[(len(route.Hops)-1)/2:]
	return labVictim{l, s.plan.Graph.Names([]int{middle[0].Node, middle[1].Node})}, nil
}

func (v labVictim) on(node int) traffic.Host       { return onLabNode(v.Lab, node) }
func (v labVictim) heal(ctx context.Context) error { return v.Heal(ctx) }
func (v labVictim) close() error                   { return v.Down() }

func (v labVictim) fail(ctx context.Context, how lab.Failure) error {
	return v.FailLink(ctx, v.link[0], v.link[1], how)
}
