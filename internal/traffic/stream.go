package traffic

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/poll"
)

const (
	period     = time.Millisecond
	maxPackets = 300_000 // five minutes
	streamSize = 64
	patience   = time.Minute
)

// A Stream is 1,000 numbered UDP packets a second, so each that is lost is a
// millisecond of outage.
type Stream struct {
	sender, receiver *net.UDPConn
	size             int
	running          sync.WaitGroup
	stopped          atomic.Bool
	sent             atomic.Int64

	mu         sync.Mutex
	arrived    []bool // by number
	run        int    // how many have arrived in a row, up to the latest
	counted    int    // the first that Lost has not
	duplicates int
}

// StartStream starts a stream, and returns once it flows.
func StartStream(ctx context.Context, path Path) (_ *Stream, err error) {
	s := &Stream{size: cmp.Or(path.Size, streamSize)}
	if s.receiver, err = ListenUDP(path.To, path.Destination); err != nil {
		return nil, err
	}
	if s.sender, err = ListenUDP(path.From, path.Source); err != nil {
		return nil, errors.Join(err, s.receiver.Close())
	}
	s.running.Go(s.receive)
	s.running.Go(func() { s.send(path) })
	if _, err := s.Lost(ctx); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

func (s *Stream) send(path Path) {
	packet := make([]byte, s.size)
	start := time.Now()
	to := netip.AddrPortFrom(cmp.Or(path.Area, path.Destination.Addr()), path.Destination.Port())
	for number := 0; number < maxPackets && !s.stopped.Load(); number++ {
		// Go's own timers are no finer than the period.
		for due := start.Add(time.Duration(number) * period); time.Now().Before(due); {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(time.Until(due)))), nil)
		}
		binary.BigEndian.PutUint32(packet, uint32(number))
		s.sent.Add(1)
		_, _ = s.sender.WriteToUDPAddrPort(packet, to) // one that has no route is lost too
	}
}

func (s *Stream) receive() {
	packet := make([]byte, s.size+1)
	for {
		size, err := s.receiver.Read(packet)
		if err != nil {
			return
		}
		if number := int(binary.BigEndian.Uint32(packet)); size == s.size && number < maxPackets {
			s.note(number)
		}
	}
}

func (s *Stream) note(number int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if gap := number - len(s.arrived); gap > 0 {
		s.arrived = append(s.arrived, make([]bool, gap)...)
		s.run = 0
	}
	if number == len(s.arrived) {
		s.arrived = append(s.arrived, false)
		s.run++
	}
	if s.arrived[number] {
		s.duplicates++
	}
	s.arrived[number] = true
}

// Duplicates returns the number of packets that came again.
func (s *Stream) Duplicates() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.duplicates
}

// ErrNoFlow means that a stream has not come back.
var ErrNoFlow = errors.New("the stream has not flowed for a minute")

// Lost waits until the stream has flowed unbroken for a while, and returns the
// number of packets that were lost since the last call. With ErrNoFlow it returns
// the number so far.
func (s *Stream) Lost(ctx context.Context) (lost int, err error) {
	const steady = 200 // packets
	began := int(s.sent.Load())
	err = poll.Until(ctx, patience, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.arrived) < began+steady || s.run < steady {
			return ErrNoFlow
		}
		return nil
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	end := len(s.arrived)
	if err != nil {
		end = int(s.sent.Load())
	}
	for ; s.counted < end; s.counted++ {
		if s.counted >= len(s.arrived) || !s.arrived[s.counted] {
			lost++
		}
	}
	return lost, err
}

// Stop ends the stream.
func (s *Stream) Stop() {
	s.stopped.Store(true)
	_ = s.receiver.Close()
	s.running.Wait()
	_ = s.sender.Close()
}
