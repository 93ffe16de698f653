package node

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/google/gopacket"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/links"
	"github.com/spinney-net/spinney/userspace/wire"
)

// roomForHolding follows a probe. The neighbour fills it in.
var roomForHolding = make(gopacket.Payload, binary.Size(bpf.Holding{}))

// probe judges each link by its last probe, and sends the next.
func (n *Node) probe(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	probe := wire.Probe{Sequence: rand.Uint32(), Node: n.ID}
	body := gopacket.NewSerializeBuffer()
	var targets []links.Target
	for probed := false; ; probed = true {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		targets = n.judge(targets[:0], probed)
		probe.Sequence++
		if err := gopacket.SerializeLayers(body, gopacket.SerializeOptions{}, &probe, roomForHolding); err == nil {
			for _, t := range targets {
				n.sendProbe(t, body.Bytes())
			}
		}
		// From now, so that each probe has a whole interval even after a stall.
		timer.Reset(n.ProbeInterval)
	}
}

// sendProbe reports no error: a probe that is not sent is a probe that has no echo.
func (n *Node) sendProbe(to links.Target, probe []byte) {
	if n.Joined != nil {
		_ = n.Joined.SendProbe(to, probe)
	} else {
		n.sender.Send(to, probe)
	}
}

func (n *Node) judge(targets []links.Target, probed bool) []links.Target {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.Judge(probed, n.ProbeMisses) {
			nudge(n.resurvey)
		}
		if target, ok := l.ProbeTarget(); ok {
			targets = append(targets, target)
		}
	}
	n.publish()
	return targets
}
