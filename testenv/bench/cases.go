package bench

import (
	"errors"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

func (t table) transit(r *rig) (subject, error) {
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	return n.subject(n.indexed, func(*wire.Header, int) bool { return true })
}

// fronted is transit as a joined node has it, behind the program that stays attached.
func (t table) fronted(r *rig) (subject, error) {
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	front, err := n.kernel.LoadFront()
	if err != nil {
		return subject{}, err
	}
	r.undo = append(r.undo, front.Close)
	s, err := n.subject(n.indexed, func(*wire.Header, int) bool { return true })
	s.program = front.Transit
	return s, errors.Join(err, front.Lead(n.Forwarder))
}

func (t table) egress(r *rig) (subject, error) {
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	delivered := func() (uint64, error) {
		totals, err := n.kernel.Totals()
		return totals.Delivered, err
	}
	return n.subject(delivered, func(h *wire.Header, _ int) bool {
		h.Labels = n.plan.Labels(n.table.Self.Node)
		return true
	})
}

func allLive(int) bool { return true }

// staleIndex takes the packets whose best neighbour has just gone down, and that
// another neighbour still brings nearer.
func (t table) staleIndex(r *rig) (subject, error) {
	const dead = 0
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	n.SetUp(dead, []bool{false})
	return n.subject(n.scannedIn(bpf.ModeGreedy), func(h *wire.Header, _ int) bool {
		before, _ := n.decide(*h, allLive)
		_, mode := n.decide(*h, func(port int) bool { return port != dead })
		return before.Port == dead && mode == bpf.ModeGreedy
	})
}

// detecting takes the packets that meet a dead link here, and start a detour.
func (t table) detecting(r *rig) (subject, error) {
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	// Only a packet that is stuck in the forest, and then in the primary tree, gets a larger header.
	parent := n.table.Self.Coordinates[len(n.plan.Embedding)-2].Parent.Node
	dead, _ := n.plan.Graph.Port(n.table.Self.Node, parent)
	live := func(port int) bool { return port != dead }
	n.SetUp(dead, []bool{false})
	n.SetKeys(n.index.Keys(live))
	n.SetNearest(n.index.Nearest(live))
	return n.subject(n.detouredIn(bpf.ModeILFR), func(h *wire.Header, _ int) bool {
		decision, mode := n.decide(*h, live)
		return decision.Fate == bpf.FateSent && mode == bpf.ModeILFR
	})
}

// recovering takes packets that met a failure elsewhere, and stay in their mode here.
func (t table) recovering(mode bpf.Mode) func(*rig) (subject, error) {
	return func(r *rig) (subject, error) {
		n, err := t.load(r)
		if err != nil {
			return subject{}, err
		}
		primary := len(n.plan.Embedding) - 2
		handled := n.detouredIn(mode)
		if mode == bpf.ModePressure {
			handled = n.scannedIn(mode)
		}
		return n.subject(handled, func(h *wire.Header, destination int) bool {
			h.Mode = mode
			switch mode {
			case bpf.ModeLFRBeforeRoot, bpf.ModeILFR:
				h.Direction = bpf.DirectionUpward
				h.Detector = n.table.Neighbours[0].Coordinates[primary].Interval
			case bpf.ModeLayer:
				h.Layer = bpf.Layer{Tree: 1, Flags: bpf.HubShortcuts}
			case bpf.ModeNFR:
				position := n.plan.Embedding[primary][destination].First
				h.Hubs = []bpf.Hub{{Position: position, Tree: uint8(primary), Flags: bpf.HubShortcuts}}
			}
			decision, after := n.decide(*h, allLive)
			return decision.Fate == bpf.FateSent && after == mode
		})
	}
}

// pressedAgain takes packets under pressure that have been to the nearest neighbour already.
func (t table) pressedAgain(r *rig) (subject, error) {
	n, err := t.load(r)
	if err != nil {
		return subject{}, err
	}
	scans := func() (uint64, error) {
		tallies, err := n.kernel.Tallies()
		return tallies.Scans, err
	}
	return n.subject(scans, func(h *wire.Header, _ int) bool {
		h.Mode = bpf.ModePressure
		nearest, _ := n.decide(*h, allLive)
		counter := n.table.Neighbours[nearest.Port].Node % bpf.VisitCounters
		h.Visits.Counters[counter/4] = 1 << (counter % 4 * 2)
		_, mode := n.decide(*h, allLive)
		return mode == bpf.ModePressure
	})
}
