package sim

import (
	"io"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Schedule builds a small random network, lets faults fall on it, and then leaves it alone.
// It returns the network, and an error if that broke an invariant or did not settle.
func Schedule(seed uint64, trace io.Writer) (*Network, error) {
	r := rand.New(rand.NewPCG(seed, 1))
	g, err := randomGraph(r)
	if err != nil {
		return nil, err
	}
	n := New(g, Options{
		Seed:   seed,
		Delay:  pick(r, 100*time.Microsecond, time.Millisecond, 10*time.Millisecond),
		Loss:   pick(r, 0, 0, 0.02, 0.2),
		UDP:    pick(r, 0, 0.3, 1),
		Encode: seed%8 == 0,
		Keyed:  seed%KeyedEvery == 0,
		Pool:   netip.MustParsePrefix("10.200.0.0/27"), // so small that addresses clash
		Trace:  trace,
	})
	if r.IntN(8) == 0 {
		pick(r, n.Hosts...).Name = pick(r, n.Hosts...).Name // a cloned disk
	}
	released := pick(r, 0, 0, 0.2, 0.8)
	for _, h := range n.Hosts {
		h.Released = r.Float64() < released
		n.after(n.upTo(time.Second), h.Start)
	}
	if n.Keyed {
		n.handOutKeys(r)
	}
	n.faultsEnd = n.now + time.Minute
	// Faults come in bursts, so that most fall in the middle of a change.
	pace := pick(r, 10*time.Millisecond, 60*time.Millisecond, 400*time.Millisecond)
	for range 20 + r.IntN(60) {
		pause := n.upTo(pace)
		switch r.IntN(50) {
		case 0:
			pause = n.upTo(time.Minute) // long enough to give up on a stopped agent
		case 1, 2, 3, 4, 5, 6, 7, 8:
			pause = 950*time.Millisecond + n.upTo(150*time.Millisecond) // until a failure is planned out
		}
		if err := n.Run(pause); err != nil {
			return n, err
		}
		if n.Keyed && r.IntN(10) == 0 {
			n.keyFault(r)
		} else {
			n.fault(r)
		}
	}
	return n, n.recover(r)
}

// recover lets the last faults end. The network must then settle, also once it is all upgraded,
// and come through an ordeal.
func (n *Network) recover(r *rand.Rand) error {
	if err := n.Run(max(2*time.Second, n.faultsEnd-n.now)); err != nil {
		return err
	}
	for _, h := range n.Hosts {
		h.Cure()
	}
	if err := n.Settle(2 * time.Minute); err != nil {
		return err
	}
	for _, h := range n.Hosts {
		h.Upgrade()
	}
	for _, c := range n.Cables {
		c.SetCut(false)
	}
	n.Loss = min(n.Loss, 0.02)
	if err := n.Settle(time.Minute); err != nil {
		return err
	}
	return n.ordeal(r)
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// randomGraph has up to 12 nodes, and often bridges, parallel links or a switch.
func randomGraph(r *rand.Rand) (*topo.Graph, error) {
	nodes := make([]topo.Node, 2+r.IntN(11))
	var links []topo.Link
	onSwitch := pick(r, 0, 0, 0, 0, 0, r.IntN(len(nodes)+1))
	for i := range nodes {
		nodes[i].Name = strconv.Itoa(i)
		for other := 0; i < onSwitch && other < i; other++ {
			links = append(links, topo.Link{A: i, B: other})
		}
		if i > 0 {
			links = append(links, topo.Link{A: i, B: r.IntN(i)})
		}
	}
	for range r.IntN(len(nodes) + 1) {
		a := 1 + r.IntN(len(nodes)-1)
		links = append(links, topo.Link{A: a, B: r.IntN(a)})
	}
	return topo.New(nodes, links)
}

func (n *Network) fault(r *rand.Rand) {
	h := pick(r, n.Hosts...)
	c := pick(r, n.Cables...)
	soon := n.upTo(pick(r, 20*time.Millisecond, 1500*time.Millisecond))
	switch r.IntN(23) {
	case 0, 1:
		c.SetCut(!c.cut)
	case 2, 3:
		c.SetCut(true)
		n.after(soon, func() { c.SetCut(false) })
	case 4:
		c.FalseAlarm()
	case 5, 6:
		n.partition(r, soon)
	case 7:
		h.Stop(r.IntN(2) == 0)
	case 8:
		h.Stop(r.IntN(2) == 0)
		n.after(soon, h.Start)
	case 9:
		h.Doom()
		n.after(soon, h.Start)
	case 10:
		h.Wipe()
	case 11:
		h.PowerOff()
		n.after(soon, h.Start)
	case 12:
		h.Leave()
	case 13:
		n.killCoordinator(r, soon)
	case 14:
		h.Reweigh(r.IntN(3) == 0, func() mesh.Cost {
			return mesh.Cost{Value: pick(r, 1, 2.5, 1e5), Given: r.IntN(2) == 0}
		})
	case 15:
		h.sicken(r)
		n.endFault(n.upTo(pick(r, time.Second, time.Minute)), h.Cure)
	case 16:
		n.outage(r, c)
	case 17:
		c.Rebind()
	case 18:
		h.Upgrade()
	case 19:
		n.damageNumber(r, h)
	default:
		for _, h := range n.Hosts {
			h.Start()
		}
	}
}

func (n *Network) endFault(after time.Duration, end func()) {
	n.faultsEnd = max(n.faultsEnd, n.now+after)
	n.after(after, end)
}

// outage lasts for longer than a channel or an invitation does.
func (n *Network) outage(r *rand.Rand, c *Cable) {
	set := pick(r, c.SetCut, c.SetNarrow)
	set(true)
	c.FalseAlarm()
	n.endFault(idleTimeout+n.upTo(30*time.Second), func() {
		c.Rebind()
		set(false)
	})
}

func (n *Network) damageNumber(r *rand.Rand, h *Host) {
	number := pick(r, AbsurdNumbers...)
	switch r.IntN(3) {
	case 0:
		h.DamagePromise(number)
	case 1:
		h.ForgeAnswer(number)
	default:
		h.ForgeRecord(pick(r, n.Hosts...), number)
	}
}

// partition cuts the network in two for a while.
func (n *Network) partition(r *rand.Rand, while time.Duration) {
	side := map[*Host]bool{}
	border := 1 + r.IntN(len(n.Hosts)-1)
	for i, h := range n.Hosts {
		side[h] = i < border
	}
	for _, c := range n.Cables {
		if a, b := c.Hosts(); side[a] != side[b] {
			c.SetCut(true)
			n.after(while, func() { c.SetCut(false) })
		}
	}
}

func (n *Network) killCoordinator(r *rand.Rand, while time.Duration) {
	for _, h := range n.Hosts {
		if h.isCoordinator() {
			pick(r, h.PowerOff, h.Doom, h.Wipe)()
			n.after(while, h.Start)
			return
		}
	}
}
