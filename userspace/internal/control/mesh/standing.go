package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Every sick agent is dealt with in one way: its neighbours keep no channel to it. To the rest
// of the protocol it is then an agent that has stopped, whose kernel forwards until a change
// has waited long enough for it. Their records say why.

// A Fault is what is wrong with an agent. A greater one explains more.
type Fault uint8

// The faults.
const (
	Stopped Fault = 1 + iota
	Hung
	Restarting
	Garbled
	CannotStage
)

// patience is how long a change waits for an agent with this fault.
func (f Fault) patience() time.Duration {
	switch f {
	case CannotStage:
		return 0
	case Restarting, Garbled:
		return SickPatience
	case Hung:
		return HungPatience
	default:
		return StoppedPatience
	}
}

// A Complaint is a node's word on a neighbour's agent, or on its own.
type Complaint struct {
	Host   ids.Host `cbor:"1,keyasint"`
	Name   string   `cbor:"2,keyasint"` // since the record of a host that is out is forgotten
	Fault  Fault    `cbor:"3,keyasint"`
	Detail string   `cbor:"4,keyasint,omitempty"`
}

func (c Complaint) String() string {
	agent := fmt.Sprintf("the agent of %q", c.Name)
	switch c.Fault {
	case Stopped:
		return agent + " has stopped"
	case Hung:
		return agent + " has stopped answering"
	case Restarting:
		return agent + " keeps crashing"
	case Garbled:
		return fmt.Sprintf("%s breaks the protocol (%s)", agent, c.Detail)
	case CannotStage:
		return fmt.Sprintf("%s cannot stage a plan (%s)", agent, c.Detail)
	default:
		return fmt.Sprintf("%s is kept out (%s)", agent, c.Detail)
	}
}

// standing is how the agent at the far end of a link has behaved.
type standing struct {
	instance uint64 // that last asked for a channel
	openedAt time.Duration
	fault    Fault // that ended the last channel
	detail   string

	strikes    int    // channels in a row that soon ended with no farewell
	onTrial    uint64 // the instance that waits to be admitted
	trialBegan time.Duration
}

// pauseAfter doubles with each failure.
func pauseAfter(failures int) time.Duration {
	return min(leastPause<<min(max(failures-1, 0), 16), mostPause)
}

// Admit says why an agent may not have a channel now, if it may not. One that has lost several
// must first stay up for a while.
func (n *Node) Admit(now time.Duration, id ids.Link, instance uint64) error {
	n.now = now
	if n.isWithdrawn() {
		return fmt.Errorf("%q cannot stage a plan, and will try again later", n.Name)
	}
	l := n.link(id)
	if l == nil {
		return nil
	}
	if l.channel && l.instance != 0 && l.instance != instance {
		n.blame(l, Stopped, "its agent has restarted")
	}
	l.instance = instance
	if l.onTrial != instance {
		l.onTrial = instance
		l.trialBegan = now
	}
	if trial := n.trialFor(l); !l.channel && now < l.trialBegan+trial {
		return fmt.Errorf("%q has lost too many channels to it, and wants it to stay up for %v", n.Name, trial)
	}
	return nil
}

// trialFor also goes by the word of others, since an agent's short lives may each reach another neighbour.
func (n *Node) trialFor(l *link) time.Duration {
	switch fault := max(l.fault, n.view.complaints[l.peer].Fault); {
	case l.strikes >= mostStrikes:
		return pauseAfter(l.strikes - mostStrikes + 1)
	case fault == Stopped || fault == CannotStage || fault == 0:
		return 0
	default:
		return shortTrial
	}
}

// LoseChannel is SetChannel with false, for one that has ended with no farewell.
func (n *Node) LoseChannel(now time.Duration, id ids.Link) {
	n.now = now
	if l := n.link(id); l != nil && l.channel {
		n.strike(l, Hung, "")
	}
}

// Garble closes the channel of a neighbour whose message makes no sense.
func (n *Node) Garble(now time.Duration, id ids.Link, cause error) {
	n.now = now
	if l := n.link(id); l != nil && l.channel {
		n.blame(l, Garbled, plain(cause.Error()))
	}
}

// blame closes a channel, and holds that against the neighbour.
func (n *Node) blame(l *link, fault Fault, detail string) {
	n.strike(l, fault, detail)
	n.host.HangUp(l.id, detail)
}

func (n *Node) strike(l *link, fault Fault, detail string) {
	n.SetChannel(n.now, l.id, false)
	if !l.live {
		return // the link is to blame
	}
	if n.now > l.openedAt+steadyAfter {
		l.strikes = 0
	}
	l.strikes++
	if fault < Restarting && l.strikes >= mostStrikes {
		fault = Restarting
	}
	l.onTrial = 0
	l.fault = fault
	l.detail = detail
	if fault != Stopped {
		n.Log.Warn(l.complaint().String())
	}
}

func (l *link) complaint() Complaint {
	c := Complaint{Host: l.peer, Name: l.name, Fault: max(l.fault, Stopped)}
	if c.Fault >= Garbled {
		c.Detail = l.detail
	}
	return c
}

// complaints lists what the node's record is to say of sick agents, the worst first.
func (n *Node) complaints() (complaints []Complaint) {
	if n.staging.failures >= mostStrikes {
		complaints = append(complaints, Complaint{Host: n.Self, Name: n.Name, Fault: CannotStage, Detail: n.staging.cause})
	}
	for _, l := range n.links {
		// A silent link says as much, and one that has just come up has yet to get its channel.
		unremarkable := l.fault <= Stopped && (l.carries() || n.now < l.changed+n.AskEvery)
		if l.live && !l.channel && !unremarkable && !n.isWithdrawn() {
			complaints = append(complaints, l.complaint())
		}
	}
	slices.SortStableFunc(complaints, func(a, b Complaint) int { return int(b.Fault) - int(a.Fault) })
	return complaints[:min(len(complaints), maxComplaints)]
}
