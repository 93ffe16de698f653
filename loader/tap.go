package loader

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/perf"

	"github.com/spinney-net/spinney/bpf"
)

const tapBytesPerCPU = 2 << 20

// A Tap carries copies of frames out of the kernel. It holds buffers only while
// somebody listens.
type Tap struct {
	events *ebpf.Map

	mu        sync.Mutex
	reader    *perf.Reader
	listeners map[[8]byte][]*Listener // by node
}

// A Listener gets one node's frames, and the number lost since the last because
// they came too fast. A frame that is sent on is as it left, and any other as it
// was when the node decided. A listener must not block.
type Listener func(tapped bpf.Tapped, frame []byte, lost uint64)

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
	return &Tap{events: events, listeners: map[[8]byte][]*Listener{}}, nil
}

// Close releases the tap.
func (t *Tap) Close() { _ = t.events.Close() }

// Listen calls a listener with the frames of the node that has this ID, until stopped.
func (t *Tap) Listen(node [8]byte, listener Listener) (stop func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.listeners) == 0 {
		if t.reader, err = perf.NewReader(t.events, tapBytesPerCPU); err != nil {
			return nil, fmt.Errorf("opening the tap: %w", err)
		}
		go t.read(t.reader)
	}
	t.listeners[node] = append(t.listeners[node], &listener)
	return sync.OnceFunc(func() { t.forget(node, &listener) }), nil
}

func (t *Tap) forget(node [8]byte, listener *Listener) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.listeners[node] = slices.DeleteFunc(t.listeners[node], func(l *Listener) bool { return l == listener })
	if len(t.listeners[node]) == 0 {
		delete(t.listeners, node)
	}
	if len(t.listeners) == 0 {
		_ = t.reader.Close()
	}
}

func (t *Tap) read(reader *perf.Reader) {
	for lost := uint64(0); ; {
		record, err := reader.Read()
		if err != nil {
			return
		}
		var tapped bpf.Tapped
		size, err := binary.Decode(record.RawSample, binary.NativeEndian, &tapped)
		if lost += record.LostSamples; err != nil {
			continue
		}
		t.mu.Lock()
		for _, listener := range t.listeners[tapped.Node] {
			(*listener)(tapped, record.RawSample[size:][:tapped.Length], lost)
		}
		t.mu.Unlock()
		lost = 0
	}
}
