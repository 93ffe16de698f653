package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// sickness is what is wrong with a host's agent, short of having stopped.
type sickness struct {
	hung     bool
	meantime []func() // what has happened while it hung
	refuses  bool
	looping  int // tells one crash loop from the next; 0 if it is in none
	tamper   func(*mesh.Message)
	lies     bool // so nothing is promised for its own packets

	// These tell how long a change must wait for it.
	hasRefused    bool
	blamed        int // channels that neighbours have held against it
	troubledSince time.Duration
	troubledAt    time.Duration // when one of its cables was last seen with no channel
	awayAt        time.Duration // when it was last stopped, hung or refusing
}

func (h *Host) isAwake() bool { return h.IsRunning() && !h.hung }

// whenAwake does something now, or once the agent no longer hangs.
func (h *Host) whenAwake(do func()) {
	if h.hung {
		h.meantime = append(h.meantime, do)
	} else {
		do()
	}
}

// Hang stops the agent's protocol, and leaves its channels open.
func (h *Host) Hang() {
	if h.isAwake() {
		h.network.tracef(h, "hangs")
		h.hung = true
	}
}

// Refuse makes the host's kernel refuse every plan.
func (h *Host) Refuse() {
	h.network.tracef(h, "refuses plans")
	h.refuses = true
	h.hasRefused = true
}

// CrashLoop kills the agent after each short life, or as soon as it changes a plan.
func (h *Host) CrashLoop(life, pause time.Duration) {
	n := h.network
	n.loops++
	loop := n.loops
	h.looping = loop
	var crash func()
	crash = func() {
		if h.looping != loop {
			return
		}
		h.Stop(false)
		n.after(pause, func() {
			if h.looping == loop && h.IsOn() {
				h.Start()
				h.Doom()
				n.after(life, crash)
			}
		})
	}
	crash()
}

// Cure ends every sickness, and starts the agent of a host that is on.
func (h *Host) Cure() {
	h.network.tracef(h, "is cured")
	h.refuses = false
	h.looping = 0
	h.doomed = false
	h.tamper = nil
	h.wake()
	if h.IsOn() {
		h.Start()
	}
}

// wake lets the agent find the messages that have waited, before it hears that their channels have closed.
func (h *Host) wake() {
	if !h.hung {
		return
	}
	h.noteAway()
	h.hung = false
	for _, e := range h.ends {
		e.cable.disturb()
		e.probe()
	}
	for _, e := range h.ends {
		e.deliver()
	}
	meantime := h.meantime
	h.meantime = nil
	for _, do := range meantime {
		do()
	}
	h.poll()
}

// AbsurdNumbers are the greatest that a term or a sequence can have, and those round the protocol's own limit.
var AbsurdNumbers = []uint64{1<<62 - 2, 1<<62 - 1, 1 << 62, 1<<62 + 1, math.MaxInt64, math.MaxUint64 - 1, math.MaxUint64}

// DamagePromise restarts the agent with a term in its stored state.
func (h *Host) DamagePromise(term uint64) {
	if h.IsOn() {
		h.Stop(true)
		h.saved.Promise = mesh.WaveID{Term: term, Coordinator: math.MaxUint64, Serial: math.MaxUint64}
		h.Start()
	}
}

// ForgeRecord adds to the agent's next message a record in another's name.
func (h *Host) ForgeRecord(victim *Host, sequence uint64) {
	if !victim.IsOn() {
		return
	}
	forged := &mesh.Record{
		Version: mesh.Version{Host: victim.id, Sequence: sequence, Instance: math.MaxUint64},
		Name:    victim.Name,
		IPv4:    victim.Address(),
		Whole:   true,
	}
	h.tamper = func(m *mesh.Message) {
		m.Records = append(m.Records, forged)
		h.tamper = nil
	}
}

// ForgeAnswer makes the agent's next answer claim a promise, and absurd counts.
func (h *Host) ForgeAnswer(term uint64) {
	h.tamper = func(m *mesh.Message) {
		for _, step := range m.Steps {
			if step.Answer != nil {
				step.Answer.Outranked = &mesh.WaveID{Term: term}
				step.Answer.Reached = math.MaxInt
				step.Answer.Agreed = math.MinInt
				h.tamper = nil
			}
		}
	}
}

func (h *Host) sicken(r *rand.Rand) {
	switch r.IntN(3) {
	case 0:
		h.Hang()
	case 1:
		h.Refuse()
	default:
		h.CrashLoop(h.network.upTo(400*time.Millisecond), pick(r, 100*time.Millisecond, 2*time.Second, 9*time.Second))
	}
}
