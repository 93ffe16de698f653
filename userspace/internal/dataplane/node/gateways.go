package node

import (
	"context"
	"encoding/binary"
	"maps"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/suspect"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const leastCallInterval = 20 * time.Millisecond

// An answer is a gateway's, and is timed as it comes in.
type answer struct {
	gateway   ids.Host
	roundTrip time.Duration
}

// A verdict says that no path leads to a position of the active table.
type verdict struct {
	position suspect.Position
	heard    chan struct{}
}

// watchGateways calls those that have a stand-in, and tells the directories which are dead.
func (n *Node) watchGateways(ctx context.Context) {
	watch := directory.Watch{Interval: max(leastCallInterval, 2*n.ProbeInterval)}
	var tick <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.rewatch:
			watch.Follow(n.watched())
			n.condemn(&watch, n.isMarked)
			n.setDead(watch.Dead())
		case v := <-n.verdicts:
			watch.Follow(n.watched())
			n.condemn(&watch, func(p suspect.Position) bool { return p == v.position })
			n.setDead(watch.Dead())
			close(v.heard)
		case a := <-n.answers:
			if watch.Answered(a.gateway, a.roundTrip) {
				n.setDead(watch.Dead())
			}
		case <-tick:
			tick = nil
			due, died := watch.Tick()
			if died {
				n.setDead(watch.Dead())
			}
			for _, gateway := range due {
				n.call(gateway)
			}
		}
		if tick == nil && !watch.Empty() {
			tick = time.After(watch.Interval)
		}
	}
}

// passOver returns once the prefixes that a pathless node shares have gone to their other gateways.
func (n *Node) passOver(ctx context.Context, p suspect.Position) {
	v := verdict{p, make(chan struct{})}
	select {
	case n.verdicts <- v:
		<-v.heard
	case <-ctx.Done():
	}
}

// condemn does not wait for the calls to those gateways that have a stand-in and no path.
func (n *Node) condemn(watch *directory.Watch, pathless func(suspect.Position) bool) {
	e := n.activeEpoch()
	for id := range e.prefixes.Watched(e.view) {
		if g, known := e.table.Gateways[id]; known && pathless(positionIn(e.table.Labels[g.Number])) {
			watch.Condemn(id)
		}
	}
}

func (n *Node) watched() map[ids.Host]bool {
	n.mu.Lock()
	e := n.active
	doubted := n.desired.Doubted
	n.mu.Unlock()
	watched := e.prefixes.Watched(e.view)
	for _, host := range doubted {
		watched[host] = true
	}
	return watched
}

func (n *Node) activeEpoch() *epoch {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.active
}

func (n *Node) setDead(dead map[ids.Host]bool) {
	n.mu.Lock()
	before := n.dead
	n.dead = dead
	gateways := n.active.table.Gateways
	epochs := n.epochs()
	n.mu.Unlock()
	if !maps.Equal(dead, before) {
		n.events.add(Event{Dead: dead})
	}
	for _, e := range epochs {
		e.prefixes.SetDead(dead)
	}
	for id := range dead {
		if !before[id] {
			n.Log.Warn("a gateway does not answer, so any prefixes that it shares go to the next", "gateway", gateways[id].Name)
		}
	}
	for id := range before {
		if g, known := gateways[id]; known && !dead[id] {
			n.Log.Info("a gateway is no longer taken for dead", "gateway", g.Name)
		}
	}
}

// call sends a gateway a frame that holds the whole answer, so that its programs need only strip
// the first header. Both are of one epoch, and take the paths that packets do.
func (n *Node) call(gateway ids.Host) {
	t := n.activeEpoch().table
	to, known := t.Gateways[gateway]
	if !known {
		return
	}
	now := links.Now()
	header := bpf.Header{Version: bpf.Version, Epoch: t.Epoch, Labels: uint8(len(t.Coordinates)), HopLimit: t.HopLimit}
	header.Flow = uint16(now) // so that the calls try every path
	header.Protocol = bpf.ProtocolCall
	frame, _ := binary.Append(nil, binary.BigEndian, header) // these all have a fixed size
	frame = append(frame, t.Labels[to.Number]...)
	header.Protocol = bpf.ProtocolReturned
	frame, _ = binary.Append(frame, binary.BigEndian, header)
	frame = append(frame, t.Labels[t.Gateways[t.Self].Number]...)
	frame, _ = binary.Append(frame, binary.BigEndian, bpf.Answer{
		Version: bpf.Version, Control: bpf.ControlAnswer, Gateway: uint64(gateway), CalledAt: uint64(now),
	})
	n.inject(bpf.EtherType, [6]byte{}, frame)
}

func (n *Node) hearAnswer(frame []byte) {
	var a bpf.Answer
	if _, err := binary.Decode(frame, binary.BigEndian, &a); err != nil {
		return
	}
	select {
	case n.answers <- answer{ids.Host(a.Gateway), links.Now() - time.Duration(a.CalledAt)}:
	default:
	}
}
