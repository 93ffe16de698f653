package traffic

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const chunkSize = 256 << 10

// Transfer sends random bytes over TCP for as long as more says, and at most for
// a minute. It fails unless they all arrive as they were sent.
func Transfer(ctx context.Context, path Path, more func(sent int64) bool) (bytes int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	sender, receiver, err := connect(ctx, path)
	if err != nil {
		return 0, err
	}
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() {
		_ = sender.Close()
		_ = receiver.Close()
	})

	var sent atomic.Int64
	sentSum := crc32.NewIEEE()
	receivedSum := crc32.NewIEEE()
	group.Go(func() error {
		// Each write starts somewhere else in the noise, so that no two are alike.
		noise := make([]byte, 2*chunkSize)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		for w := io.MultiWriter(sender, sentSum); more(sent.Load()); sent.Add(chunkSize) {
			if _, err := w.Write(noise[rand.N(chunkSize):][:chunkSize]); err != nil {
				return err
			}
		}
		return sender.Close()
	})
	group.Go(func() (err error) {
		bytes, err = io.CopyBuffer(receivedSum, struct{ io.Reader }{receiver}, make([]byte, chunkSize))
		return err
	})
	if err := group.Wait(); err != nil {
		return bytes, fmt.Errorf("the transfer broke off after %d bytes: %w", bytes, err)
	}
	if bytes != sent.Load() || sentSum.Sum32() != receivedSum.Sum32() {
		return bytes, fmt.Errorf("%d bytes were sent, and the %d that arrived differ", sent.Load(), bytes)
	}
	return bytes, nil
}

func connect(ctx context.Context, path Path) (sender, receiver net.Conn, err error) {
	var listener net.Listener
	err = path.To(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(path.Destination))
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = listener.Close() }()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	err = path.From(func() (err error) {
		sender, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	if receiver, err = listener.Accept(); err != nil {
		return nil, nil, errors.Join(err, sender.Close())
	}
	return sender, receiver, nil
}
