package agent

import (
	"time"

	"github.com/spinney-net/spinney/bpf"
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
	Sealed    bool   // it was sent, and was sealed after this copy was taken
}

// Capture calls a listener, which must not block, with every frame until stopped.
// While nobody listens, the programs only test a flag.
func (a *Agent) Capture(listener func(Frame)) (stop func(), err error) {
	return a.node.Capture(func(tapped bpf.Tapped, data []byte, lost uint64) {
		frame := Frame{Time: time.Now(), Fate: tapped.Fate, Data: data, Lost: lost}
		switch tapped.Fate {
		case bpf.FateSent:
			frame.Neighbour, frame.Sealed = a.node.NeighbourIn(int(tapped.Detail))
		case bpf.FateDropped:
			frame.Reason = bpf.Reason(tapped.Detail)
		}
		listener(frame)
	})
}
