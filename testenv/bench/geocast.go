package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// matching times the choice of ports at the best linked node, for a packet to the
// coverage of one router at a time. Each copy then costs about a veth hop.
func matching(routers int) func(*rig) (subject, error) {
	return func(r *rig) (s subject, err error) {
		routers := r.size(routers, 128)
		g, err := topo.Generate(fmt.Sprintf("waxman:%d,%d", routers, 2*routers), 1)
		if err != nil {
			return s, err
		}
		random := seeded()
		for n := range g.Nodes {
			g.Nodes[n].Location = &topo.Location{Lat: 35 + 25*random.Float64(), Lon: 40 * random.Float64()}
		}
		table := &geocast.Settle(g, geocast.DefaultDepth).Tables[0]
		kernel, err := loader.NewNode(loader.NodeOptions{})
		if err != nil {
			return s, err
		}
		r.undo = append(r.undo, kernel.Close)
		programs, err := kernel.LoadGeocast(wire.IDOf(g.Nodes[0].Name), loader.GeocastLimits{PacketsPerSecond: 1})
		if err != nil {
			return s, err
		}
		r.undo = append(r.undo, programs.Close)
		loop, err := r.fabric.AddLoop()
		if err != nil {
			return s, err
		}
		if err := loop.Do(func(link netlink.Link) error { return programs.Connect(link.Attrs().Index) }); err != nil {
			return s, err
		}
		programs.Publish(table.Image())
		s = subject{program: programs.Match, handled: node{kernel: kernel}.scannedIn(bpf.ModeGeocast)}
		h := wire.Header{
			Mode:     bpf.ModeGeocast,
			HopLimit: 9,
			State:    wire.State{Geocast: bpf.Geocast{Source: uint64(table.Self), Sender: uint64(table.Self)}},
		}
		for _, router := range table.Routers() {
			inner, _ := ipFrames([]netip.Addr{table.CoverageOf(router).Addr()})
			s.frames = append(s.frames, wrap(h, layers.IPProtocolIPv6, inner[0]))
		}
		s.headers = len(s.frames[0]) - payloadSize
		return s, nil
	}
}

// A Repair is what a geocast stream of 1,000 packets a second to the west of Abilene
// suffers when a link of its tree fails, until the advertisements have mended the tree.
type Repair struct {
	Name         string
	Milliseconds Samples // until every router gets it again
	Duplicates   Samples // at all of them together, through the failure and its healing
}

// Repairs measures a link that is set down, and one that fails silently.
func Repairs(ctx context.Context, options Options) ([]Repair, error) {
	p, err := plan.Open("abilene")
	if err != nil {
		return nil, err
	}
	repairs := []Repair{{Name: "cut"}, {Name: "silent"}}
	rounds := cmp.Or(options.Rounds, outageRounds)
	for round := range rounds {
		for i, how := range []lab.Failure{lab.Cut, lab.Silent} {
			if err := repairs[i].trial(ctx, p, how, round); err != nil {
				return nil, fmt.Errorf("measuring geocast's repair: %w", err)
			}
		}
		options.report(round+1, rounds)
	}
	return repairs, nil
}

func (r *Repair) trial(ctx context.Context, p *plan.Plan, how lab.Failure, round int) (err error) {
	area := geocast.AreaOfBox(topo.Box{South: 30, West: -125, North: 50, East: -100}, geocast.MaxDepth)
	net := geocast.Settle(p.Graph, geocast.DefaultDepth)
	source, _ := p.Graph.Lookup(outageFrom)
	covering := net.Covering(area)
	// Each router has a stream of its own to count, which goes to the whole area.
	l, err := lab.Up(ctx, p, lab.Options{Geocast: &agent.GeocastConfig{Rate: 2000 * len(covering)}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Down()) }()
	var streams []*traffic.Stream
	for i, n := range covering {
		socket := func(n int) netip.AddrPort { return netip.AddrPortFrom(p.Graph.Nodes[n].IPv6, uint16(trafficPort+i)) }
		stream, err := traffic.StartStream(ctx, traffic.Path{
			From:        onLabNode(l, source),
			To:          onLabNode(l, n),
			Source:      socket(source),
			Destination: socket(n),
			Area:        area.Addr(),
		})
		if err != nil {
			return err
		}
		defer stream.Stop()
		streams = append(streams, stream)
	}
	tree := net.Send(geocast.PathBased, source, covering).Links
	link := p.Graph.Names(tree[round%len(tree)][:])
	time.Sleep(rand.N(100 * time.Millisecond))
	err = l.FailLink(ctx, link[0], link[1], how)
	lost := []int{}
	duplicates := 0
	for _, stream := range streams {
		packets, errLost := stream.Lost(ctx)
		lost = append(lost, packets)
		err = errors.Join(err, errLost)
	}
	err = errors.Join(err, l.Heal(ctx))
	for _, stream := range streams {
		duplicates += stream.Duplicates()
	}
	r.Milliseconds = append(r.Milliseconds, float64(slices.Max(lost)))
	r.Duplicates = append(r.Duplicates, float64(duplicates))
	return err
}
