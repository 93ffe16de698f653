package node

import (
	"context"
	"time"

	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
)

// probe judges each link by its last probe, and sends the next.
func (n *Node) probe(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var due []links.Probe
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		due = n.judge(due[:0])
		for _, p := range due {
			p.Sent(n.sockets.sendTo(p.Target, p.Body))
		}
		// From now, so that each probe has a whole interval even after a stall.
		timer.Reset(n.ProbeInterval)
	}
}

func (n *Node) judge(due []links.Probe) []links.Probe {
	n.mu.Lock()
	defer n.mu.Unlock()
	timing := links.Timing{Interval: n.ProbeInterval, Misses: n.ProbeMisses}
	listening := false
	n.paced = n.paced[:0]
	for _, l := range n.links {
		if own, isDue := l.Pace(timing); isDue {
			n.paced = append(n.paced, pacedLink{l, own})
		}
	}
	for _, l := range n.paced {
		if l.Judge(n.kernel, l.timing, n.sharing[l.Interface] == 1) {
			pace.Nudge(n.resurvey)
		}
		listening = listening || l.Listens()
	}
	n.kernel.SetListening(listening)
	n.publish()
	for _, l := range n.paced {
		due = l.AppendProbes(due, n.ID, l.timing, n.active.table.LinkMTU)
	}
	return due
}

// A pacedLink is one that is probed in this tick.
type pacedLink struct {
	*links.Link
	timing links.Timing
}
