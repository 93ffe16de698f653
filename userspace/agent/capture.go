package agent

import (
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Frame is one that the node sent, delivered or dropped. It has its Spinney
// header, unless the edge dropped it, and never the UDP carrier's.
type Frame struct {
	Time      time.Time
	Fate      bpf.Fate
	Reason    bpf.Reason // if it was dropped
	Neighbour string     // if it was sent
	Data      []byte
	Lost      uint64 // frames before this one that came too fast to capture
}

// Capture calls a listener, which must not block, with every frame until stopped.
// While nobody listens, the programs only test a flag.
func (a *Agent) Capture(listener func(Frame)) (stop func(), err error) {
	forget, err := a.kernel.Tap().Listen(wire.IDOf(a.Node), func(tapped bpf.Tapped, data []byte, lost uint64) {
		frame := Frame{Time: time.Now(), Fate: tapped.Fate, Data: data, Lost: lost}
		switch tapped.Fate {
		case bpf.FateSent:
			frame.Neighbour = a.neighbourIn(int(tapped.Detail))
		case bpf.FateDropped:
			frame.Reason = bpf.Reason(tapped.Detail)
		}
		listener(frame)
	})
	if err != nil {
		return nil, err
	}
	a.addTappers(1)
	return func() {
		a.addTappers(-1)
		forget()
	}, nil
}

// addTappers does nothing once the agent is closed: a capture may outlast it.
func (a *Agent) addTappers(more int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.closed {
		a.kernel.AddTappers(more)
	}
}

func (a *Agent) neighbourIn(slot int) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range a.epochs() {
		for _, po := range e.ports {
			for _, m := range po.members {
				if m.link.peer != nil && m.link.slot == slot {
					return po.name
				}
			}
		}
	}
	return ""
}
