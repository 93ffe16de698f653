package loader

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/perf"

	"github.com/spinney-net/spinney/bpf"
)

const tapBytesPerCPU = 4 << 20

// A Tap carries copies of frames from the nodes that are tapping to one reader.
type Tap struct{ events *ebpf.Map }

// NewTap makes a tap that nodes can share.
func NewTap() (*Tap, error) {
	spec, err := bpf.Spec()
	if err != nil {
		return nil, err
	}
	events, err := ebpf.NewMap(spec.Maps["taps"])
	if err != nil {
		return nil, explain(fmt.Errorf("making the tap: %w", err))
	}
	return &Tap{events}, nil
}

// Close releases the tap.
func (t *Tap) Close() { _ = t.events.Close() }

// A TapReader reads the frames that are tapped while it is open.
type TapReader struct {
	Lost   uint64 // frames that came faster than they were read
	reader *perf.Reader
}

// Open starts reading. It displaces any earlier reader.
func (t *Tap) Open() (*TapReader, error) {
	reader, err := perf.NewReader(t.events, tapBytesPerCPU)
	if err != nil {
		return nil, fmt.Errorf("opening the tap: %w", err)
	}
	return &TapReader{reader: reader}, nil
}

// Read waits for the next frame. One that is sent on is as it left, and any
// other as it was when the node decided.
func (r *TapReader) Read(ctx context.Context) (tapped bpf.Tapped, frame []byte, err error) {
	defer context.AfterFunc(ctx, func() { _ = r.reader.Flush() })()
	for {
		record, err := r.reader.Read()
		if errors.Is(err, perf.ErrFlushed) {
			if ctx.Err() == nil {
				continue // meant for an earlier call
			}
			return tapped, nil, ctx.Err()
		}
		if err != nil {
			return tapped, nil, fmt.Errorf("reading the tap: %w", err)
		}
		r.Lost += record.LostSamples
		if size, err := binary.Decode(record.RawSample, binary.NativeEndian, &tapped); err == nil {
			return tapped, record.RawSample[size:][:tapped.Length], nil
		}
	}
}

// Close stops reading.
func (r *TapReader) Close() { _ = r.reader.Close() }
