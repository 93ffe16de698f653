package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// hearAdvertisements returns those that the programs pass up, in the calling thread's namespace.
func (a *Agent) hearAdvertisements(ctx context.Context) (<-chan []byte, error) {
	const backlog, buffer = 512, 4 << 20
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(bits.ReverseBytes16(bpf.EtherType)))
	if err != nil {
		return nil, fmt.Errorf("opening a socket for advertisements: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) // a smaller one serves a small network
	socket, frames := os.NewFile(uintptr(fd), "advertisements"), make(chan []byte, backlog)
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	a.running.Go(func() {
		for frame := make([]byte, 2048); ; {
			size, err := socket.Read(frame)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			// An interface that has no program yet passes up probes too.
			if size >= 2 && frame[1] == uint8(bpf.ControlAdvertisement) {
				select {
				case frames <- bytes.Clone(frame[:size]):
				case <-ctx.Done():
				}
			}
		}
	})
	return frames, nil
}
