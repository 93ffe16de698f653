package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/links"
)

// openAdvertisementSockets hears the advertisements that the programs pass up, in
// the calling thread's namespace.
func (n *Node) openAdvertisementSockets(ctx context.Context) (err error) {
	const buffer = 4 << 20
	if n.areas.sender, err = links.NewSender(n.Namespace); err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(bits.ReverseBytes16(bpf.EtherType)))
	if err != nil {
		return fmt.Errorf("opening a socket for advertisements: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) // a smaller one serves a small network
	socket := os.NewFile(uintptr(fd), "advertisements")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	n.running.Go(func() {
		for frame := make([]byte, 2048); ; {
			size, err := socket.Read(frame)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			// An interface that has no program yet passes up probes too.
			if size >= 2 && frame[1] == uint8(bpf.ControlAdvertisement) {
				select {
				case n.areas.frames <- bytes.Clone(frame[:size]):
				case <-ctx.Done():
				}
			}
		}
	})
	return nil
}
