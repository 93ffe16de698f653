package sim

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// echoAge is how old the agents take an echo to be, at most.
const echoAge = 300 * time.Millisecond

// callEvery is how often an agent finds out whether the hosts that it doubts live.
const callEvery = time.Second

// A Host has a kernel, which forwards while the host is on, and an agent, which may stop.
type Host struct {
	Name     string
	Drained  bool
	Refusals int  // of plans, by its kernel
	Released bool // its messages are those of release 71a799c
	MTU      int  // that it asks for, or 0

	network *Network
	ends    []*end
	id      ids.Host // 0 while it is off
	lastID  ids.Host // that it had when it was last on

	// The kernel.
	active, other *mesh.Plan
	switchedAt    time.Duration // when the host's packets last had the other plan

	// The agent.
	agent         *mesh.Node // nil while it is stopped
	saved         mesh.Memory
	instance      uint64
	discovery     *discovery.Discovery
	towards       map[datagram.Path]*end // that it seeks
	steps, hellos alarm
	keyring
	sickness
	doomed bool // it dies in its next step that changes a plan
	dead   bool // it has died in this step, and saves and sends nothing more
}

func (h *Host) String() string { return h.Name }

// IsOn reports whether the host has power.
func (h *Host) IsOn() bool { return h.id != 0 }

// IsRunning reports whether its agent runs.
func (h *Host) IsRunning() bool { return h.agent != nil }

// Status asks a running agent.
func (h *Host) Status() mesh.Status { return h.agent.Status() }

func (h *Host) isCoordinator() bool { return h.IsRunning() && h.Status().Coordinator == h.Name }

// Address is the host's IPv4 address.
func (h *Host) Address() netip.Addr { return h.active.Member(h.id).IPv4 }

// Start turns the host on if it is off, and starts its agent from what it has stored.
func (h *Host) Start() {
	n := h.network
	if h.IsRunning() {
		return
	}
	n.tracef(h, "starts")
	var had netip.Addr
	if !h.IsOn() {
		if h.saved.Active != nil {
			had = h.saved.Active.Member(h.lastID).IPv4
		}
		h.id = h.newID()
		h.forget()
	}
	h.instance = n.random.Uint64() | 1
	h.openKey()
	config := mesh.Config{
		Self:     h.id,
		Instance: h.instance,
		Name:     h.Name,
		Drained:  h.Drained,
		Pools:    n.pools(),
		MaxNodes: n.MaxNodes,
		EchoAge:  echoAge,
		Notary:   h.notary,
		Log:      slog.New(slog.DiscardHandler),
	}
	if !h.Released {
		config.Features = []string{MadeUpFeature}
		config.MTU = h.MTU
	}
	if h.notary != nil {
		config.Revocations = h.notary.Digest()
	}
	if h.saved.Active == nil {
		var err error
		h.saved, err = mesh.Alone(config, had)
		n.violate(err)
	}
	h.lastID = h.id
	h.active = h.saved.Active
	h.other = h.saved.Other
	h.agent = mesh.New(config, (*effects)(h), h.saved, n.now)
	for _, e := range h.ends {
		e.recall()
	}
	h.discovery = discovery.New(h.instance)
	h.seek()
	h.poll()
}

func (h *Host) forget() {
	h.saved = mesh.Memory{}
	for _, e := range h.ends {
		e.forget()
	}
}

// Stop ends the agent, which closes its channels if it has the chance.
func (h *Host) Stop(cleanly bool) {
	if !h.IsRunning() {
		return
	}
	h.network.tracef(h, "the agent stops")
	h.noteAway()
	h.agent = nil
	h.discovery = nil
	h.hung = false
	h.meantime = nil
	h.doomed = false
	h.dead = false
	for _, e := range h.ends {
		e.hangUp(cleanly)
		e.cable.review()
	}
}

// Reweigh drains the host or undoes that, and gives its end of each link another cost.
func (h *Host) Reweigh(drained bool, cost func() mesh.Cost) {
	if !h.isAwake() {
		return
	}
	h.network.tracef(h, "has other costs")
	h.Drained = drained
	h.agent.SetDrained(drained)
	for _, m := range h.active.Member(h.id).Links {
		h.agent.SetCost(m.Link, cost())
	}
	h.poll()
}

// Doom makes the agent die in the middle of its next change to the kernel's plans.
func (h *Host) Doom() { h.doomed = h.IsRunning() }

// Wipe restarts the agent with no memory.
func (h *Host) Wipe() {
	h.Stop(false)
	h.network.tracef(h, "is wiped")
	h.forget()
	h.Start()
}

// PowerOff stops the host dead.
func (h *Host) PowerOff() {
	h.Stop(false)
	h.network.tracef(h, "is off")
	h.id = 0
	for _, e := range h.ends {
		e.cable.disturb()
	}
}

// Leave asks the network to plan without the host, which is then turned off.
func (h *Host) Leave() {
	if h.isAwake() {
		h.network.tracef(h, "leaves")
		h.agent.Leave()
		h.poll()
	}
}

func (h *Host) poll() {
	n := h.network
	if !h.isAwake() {
		return
	}
	h.agent.SetDead(h.call(h.agent.Doubted()))
	next := h.agent.Poll(n.now)
	h.followMTU()
	if len(h.agent.Doubted()) > 0 {
		next = min(next, n.now+callEvery)
	}
	switch {
	case h.dead:
		h.Stop(false)
	case h.agent.HasLeft():
		h.PowerOff()
	default:
		h.steps.set(n, next, h.poll)
	}
}

// call returns those of some hosts that this one's packets do not reach.
func (h *Host) call(doubted []ids.Host) (dead map[ids.Host]bool) {
	if len(doubted) == 0 {
		return nil
	}
	dead = map[ids.Host]bool{}
	for _, host := range doubted {
		dead[host] = true
	}
	for _, reached := range h.reachable(func(c *Cable) bool { return c.carries(h.active.Digest) }, true) {
		delete(dead, reached.id)
	}
	return dead
}

func (h *Host) held() mesh.Held {
	held := mesh.Held{Active: h.active.Digest}
	if h.other != nil {
		held.Other = h.other.Digest
	}
	return held
}

// effects is a host as its agent acts on it.
type effects Host

func (e *effects) changed(what string, p *mesh.Plan) {
	h := (*Host)(e)
	if h.network.Trace != nil {
		h.network.tracef(h, what+" "+p.Digest.String())
	}
	h.dead = h.dead || h.doomed
	for _, end := range h.ends {
		end.far.refreshEcho()
	}
}

func (e *effects) Stage(p *mesh.Plan) error {
	if e.refuses {
		e.Refusals++
		(*Host)(e).noteAway()
		return errors.New("there is no memory")
	}
	e.other = p
	e.changed("stages", p)
	return nil
}

func (e *effects) Activate() {
	e.network.violate((*Host)(e).mayActivate())
	e.active, e.other = e.other, e.active
	e.switchedAt = e.network.now
	e.network.Activations++
	if e.network.watch != nil {
		e.network.watch((*Host)(e))
	}
	e.changed("activates", e.active)
}

func (e *effects) Retire() {
	e.network.violate((*Host)(e).mayRetire())
	e.changed("retires", e.other)
	e.other = nil
}

func (e *effects) Open(link ids.Link, plans mesh.Held) {
	end := (*Host)(e).endOf(link)
	e.network.violate(end.mayChangeTo(plans))
	if end.open == (mesh.Held{}) {
		end.cable.openedAt = e.network.now
	}
	end.open = plans
	if e.network.Trace != nil {
		e.network.tracef(end.host, fmt.Sprintf("opens %s to %s and %s", end.cable, plans.Active, plans.Other))
	}
}

func (e *effects) Save(m mesh.Memory) {
	if !e.dead {
		e.saved = m
	}
}

func (e *effects) Send(link ids.Link, m *mesh.Message) {
	if !e.dead {
		(*Host)(e).endOf(link).send(m)
	}
}

func (e *effects) HangUp(link ids.Link, _ string) {
	end := (*Host)(e).endOf(link)
	end.far.host.blamed++
	end.hangUp(!e.dead)
}

func (h *Host) endOf(link ids.Link) *end {
	for _, e := range h.ends {
		if e.link == link {
			return e
		}
	}
	panic("an agent used a link that it was never given")
}
