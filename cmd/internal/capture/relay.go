// Package capture takes a node's frames from its agent to a command, and shows them.
package capture

import (
	"context"
	"sync/atomic"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
)

// Call streams the frames of the named node. The first is empty, and says that
// the capture has begun.
const Call rpc.Stream[string, agent.Frame] = "capture"

const backlog = 4096 // frames

// A Source is an agent's Capture.
type Source func(listener func(agent.Frame)) (stop func(), err error)

// Relay serves Call. A slow caller loses frames, and holds nothing up.
func Relay(ctx context.Context, source Source, send func(agent.Frame) error) error {
	var lost atomic.Uint64
	frames := make(chan agent.Frame, backlog)
	stop, err := source(func(frame agent.Frame) {
		select {
		case frames <- frame:
		default:
			lost.Add(1 + frame.Lost)
		}
	})
	if err != nil {
		return err
	}
	defer stop()
	for err = send(agent.Frame{}); err == nil; {
		select {
		case <-ctx.Done():
			return nil
		case frame := <-frames:
			frame.Lost += lost.Swap(0)
			err = send(frame)
		}
	}
	return err
}
