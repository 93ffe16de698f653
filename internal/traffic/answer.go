package traffic

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"
)

// AwaitAnswer asks every 5 ms until the far end's answer has come back. Without a Source,
// the host chooses one.
func AwaitAnswer(ctx context.Context, path Path, patience time.Duration) error {
	const every = 5 * time.Millisecond
	far, err := ListenUDP(path.To, path.Destination)
	if err != nil {
		return err
	}
	defer func() { _ = far.Close() }()
	near, err := ListenUDP(path.From, cmp.Or(path.Source, netip.AddrPortFrom(netip.IPv6Unspecified(), 0)))
	if err != nil {
		return err
	}
	defer func() { _ = near.Close() }()
	go func() {
		for question := make([]byte, 1); ; {
			_, from, err := far.ReadFromUDPAddrPort(question)
			if err != nil {
				return
			}
			_, _ = far.WriteToUDPAddrPort(question, from) // there may be no way back yet
		}
	}()
	for end := time.Now().Add(patience); time.Now().Before(end) && ctx.Err() == nil; {
		_, _ = near.WriteToUDPAddrPort([]byte{0}, path.Destination)
		_ = near.SetReadDeadline(time.Now().Add(every))
		if _, err := near.Read(make([]byte, 1)); err == nil {
			return nil
		}
	}
	return errors.Join(errors.New("no answer has come"), ctx.Err())
}
