package links

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/userspace/wire"
)

// A State says whether a link is used, or why not.
type State string

// The states, which package agent explains.
const (
	Up        State = "up"
	Missing   State = "missing"
	Refused   State = "refused"
	SmallMTU  State = "small_mtu"
	NoCarrier State = "no_carrier"
	NoNextHop State = "no_next_hop"
	NoEcho    State = "no_echo"
	Damped    State = "damped"
	WrongNode State = "wrong_node"
	WrongPlan State = "wrong_plan"
	Unplanned State = "unplanned"
	Lossy     State = "lossy"
	NoKeys    State = "no_keys"
)

// State is the link's state for an epoch that expects this neighbour on it. One that is not
// up may still serve as a last resort.
func (l *Link) State(neighbour wire.NodeID) (state State, lastResort bool) {
	switch {
	case l.finding.Obstacle != "":
		return l.finding.Obstacle, false
	case l.lacksKeys():
		return NoKeys, false
	case l.damped():
		return Damped, false
	case !l.up && l.strangerAt != 0 && Now() < l.strangerAt+strangerFor:
		return WrongNode, false
	case !l.up:
		return NoEcho, false
	case l.answeredBy != neighbour:
		return WrongNode, false
	case l.narrow:
		return SmallMTU, !l.IsFound() // a joined network plans it out
	case l.lossy:
		return Lossy, true
	default:
		return Up, false
	}
}

// Detail explains a state, where the link alone can.
func (l *Link) Detail(state State) string {
	switch {
	case l.finding.Obstacle != "":
		return l.finding.Detail
	case state == NoEcho:
		return l.whyNoEcho()
	case state == Unplanned:
		return "it works, and is not in the plan yet"
	case state == Damped:
		return "it has failed often, and must stay up a while"
	case state == NoKeys:
		return "it is to be sealed, and carries nothing until the two agents have made its keys"
	case state == SmallMTU && l.gauge.widest > 0 && l.gauge.widest < l.fullSize:
		lacking := l.fullSize - l.gauge.widest
		return fmt.Sprintf("the path or its far end has too small an MTU, of %d where %d is needed; %s",
			l.MTU-lacking, l.MTU, l.cureFor(lacking))
	case state == SmallMTU:
		return "full-size probes are lost and small ones are not, so the path or its far end has too small an MTU"
	case state == Lossy:
		return fmt.Sprintf("it loses %.0f%% of its probes, so it is used only where no other way is found",
			100*l.Loss())
	default:
		return ""
	}
}

func (l *Link) whyNoEcho() string {
	switch err := l.failure.Load(); {
	case err == nil:
		return "the neighbour does not answer"
	case errors.Is(*err, unix.EPERM):
		return fmt.Sprintf("this host's firewall drops the probes as they leave; let UDP out to %s", l.Remote)
	default:
		return fmt.Sprintf("this host cannot send the probes: %v", *err)
	}
}

// Live reports whether the neighbour answers its probes.
func (l *Link) Live() bool { return l.up }

// Flaps is the number of times that it has gone down.
func (l *Link) Flaps() uint64 { return l.flaps }

// Loss is the share of the latest probes that had no echo, outages apart.
func (l *Link) Loss() float64 { return l.seen.share() }

// RoundTrip is smoothed over the latest echoes.
func (l *Link) RoundTrip() time.Duration { return l.roundTrip }

// Holds returns the digests of the neighbour's active plan and of its other, or zeros if it
// is of the first release. They were true some time after asOf.
func (l *Link) Holds() (plans [2]uint64, asOf time.Duration) { return l.holds, l.echoSentAt }

// Stranger returns the node that is heard on a link that is WrongNode.
func (l *Link) Stranger() wire.NodeID {
	if l.up {
		return l.answeredBy
	}
	return l.stranger
}
