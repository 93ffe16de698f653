package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

const (
	tunnelPort     = 7746
	tunnelPatience = 30 * time.Second
)

// A Tunnel is the speed of one way to carry packets in UDP, over one veth.
type Tunnel struct {
	Name, About      string
	PacketsPerSecond Samples // small UDP packets that are delivered; none if the program is not installed
	TCPBitsPerSecond Samples

	path traffic.Path
}

// Tunnels measures a UDP link of Spinney's, clear and sealed, and wireguard-go if a current one is installed.
func Tunnels(ctx context.Context, options Options) (tunnels []Tunnel, err error) {
	if err := privilege.Check("the benchmark", privilege.Lab); err != nil {
		return nil, err
	}
	r := &rig{}
	if r.fabric, err = fabric.New(""); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	if tunnels, err = r.tunnels(ctx); err != nil {
		return nil, fmt.Errorf("setting up the tunnels: %w", err)
	}
	rounds := cmp.Or(options.Rounds, chainRounds)
	for round := range rounds {
		for i := range tunnels {
			if err := tunnels[i].sample(ctx); err != nil {
				return nil, fmt.Errorf("measuring the tunnel %s: %w", tunnels[i].Name, err)
			}
		}
		options.report(round+1, rounds)
	}
	return tunnels, nil
}

func (r *rig) tunnels(ctx context.Context) (_ []Tunnel, err error) {
	inClear := Tunnel{Name: "clear", About: "two joined nodes, in XDP"}
	if inClear.path, err = r.joinedPair(ctx, nil); err != nil {
		return nil, err
	}
	sealed := Tunnel{Name: "sealed", About: "the same with --seal udp"}
	if sealed.path, err = r.joinedPair(ctx, []string{"udp"}); err != nil {
		return nil, err
	}
	program, about := findWireGuard(ctx)
	other := Tunnel{Name: WireGuard, About: about}
	if program != "" {
		other.path, err = r.wireGuardPair(ctx, program)
	}
	return []Tunnel{inClear, sealed, other}, err
}

func (t *Tunnel) sample(ctx context.Context) error {
	if t.path.From == nil {
		return nil
	}
	packets, err := deliveredASecond(ctx, t.path)
	if err != nil {
		return err
	}
	start := time.Now()
	bytes, err := traffic.Transfer(ctx, t.path, func(int64) bool { return time.Since(start) < transferTime })
	t.TCPBitsPerSecond = append(t.TCPBitsPerSecond, 8*float64(bytes)/time.Since(start).Seconds())
	t.PacketsPerSecond = append(t.PacketsPerSecond, packets)
	return err
}

// newCable is two hosts and the veth between them, the same for every tunnel.
func (r *rig) newCable() (w fabric.Wire, err error) {
	var hosts [2]*fabric.Host
	for side := range hosts {
		if hosts[side], err = r.fabric.AddHost(); err != nil {
			return w, err
		}
		r.undo = append(r.undo, func() { _ = fabric.Remove(hosts[side]) })
	}
	if w, err = r.fabric.Connect(hosts[0], hosts[1], ethernetMTU); err != nil {
		return w, err
	}
	return w, errors.Join(w[0].AddAddress(linkAddress(0, 0, false)), w[1].AddAddress(linkAddress(0, 1, false)))
}

// tunnelEnd is the socket that carries a tunnel at one side of its cable.
func tunnelEnd(side int) netip.AddrPort {
	return netip.AddrPortFrom(linkAddress(0, side, false).Addr(), tunnelPort)
}

func pathThrough(w fabric.Wire, from, to netip.Addr) traffic.Path {
	return traffic.Path{
		From: w[0].Host.Do, Source: netip.AddrPortFrom(from, trafficPort),
		To: w[1].Host.Do, Destination: netip.AddrPortFrom(to, trafficPort),
	}
}

func (r *rig) joinedPair(ctx context.Context, seal []string) (path traffic.Path, err error) {
	w, errCable := r.newCable()
	key, errKey := netkey.New(joinersPool, netkey.DefaultMTU)
	if err := errors.Join(errCable, errKey); err != nil {
		return path, err
	}
	var agents [2]*agent.Agent
	for side := range agents {
		config := agent.Config{Node: fmt.Sprint("side-", side), Namespace: &w[side].Host.Namespace, ProbeInterval: quietProbes}
		membership := agent.Membership{Key: key.Marshal(), Listen: tunnelEnd(side), Seal: seal}
		if side == 1 {
			membership.Peers = []string{tunnelEnd(0).String()}
		}
		if agents[side], err = agent.Join(config, membership); err != nil {
			return path, err
		}
		r.undo = append(r.undo, agents[side].Close)
	}
	var addresses [2]netip.Addr
	err = poll.Until(ctx, tunnelPatience, func() (err error) {
		for side := 0; side < len(agents) && err == nil; side++ {
			addresses[side], err = linkedAddress(agents[side], seal != nil)
		}
		return err
	})
	if err != nil {
		return path, err
	}
	path = pathThrough(w, addresses[0], addresses[1])
	return path, traffic.AwaitAnswer(ctx, path, tunnelPatience)
}

// linkedAddress returns a node's, once its one link is as it should be.
func linkedAddress(a *agent.Agent, sealed bool) (netip.Addr, error) {
	status, err := a.Status()
	if err != nil {
		return netip.Addr{}, err
	}
	if !status.Settled || len(status.Neighbours) != 1 || len(status.Neighbours[0].Links) != 1 {
		return netip.Addr{}, fmt.Errorf("%q has not settled", status.Node)
	}
	if link := status.Neighbours[0].Links[0]; link.State != agent.Up || link.Sealed != sealed {
		return netip.Addr{}, fmt.Errorf("the link of %q is %s, and sealed is %t", status.Node, link.State, link.Sealed)
	}
	return status.IPv4, nil
}
