package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"

	"github.com/spinney-net/spinney/bpf"
)

// A Tap carries copies of frames out of the kernel. It holds buffers only while
// somebody listens.
type Tap struct {
	rings, records *ebpf.Map

	mu        sync.Mutex
	ring      *ebpf.Map
	reader    *ringbuf.Reader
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
	rings, errRings := ebpf.NewMap(spec.Maps["taps"])
	records, errRecords := ebpf.NewMap(spec.Maps["tap_records"])
	t := &Tap{rings: rings, records: records, listeners: map[[8]byte][]*Listener{}}
	if err := errors.Join(errRings, errRecords); err != nil {
		t.Close()
		return nil, explain(fmt.Errorf("making the tap: %w", err))
	}
	return t, nil
}

// Close releases the tap.
func (t *Tap) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.rings.Close()
	_ = t.records.Close()
}

// Listen calls a listener with the frames of the node that has this ID, until stopped.
func (t *Tap) Listen(node [8]byte, listener Listener) (stop func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.listeners) == 0 {
		if err := t.open(); err != nil {
			return nil, fmt.Errorf("opening the tap: %w", err)
		}
		go t.read(t.reader)
	}
	t.listeners[node] = append(t.listeners[node], &listener)
	return sync.OnceFunc(func() { t.forget(node, &listener) }), nil
}

func (t *Tap) open() error {
	spec, err := bpf.Spec()
	if err != nil {
		return err
	}
	if t.ring, err = ebpf.NewMap(spec.Maps["taps"].InnerMap); err != nil {
		return err
	}
	if err = t.rings.Put(uint32(0), t.ring); err == nil {
		t.reader, err = ringbuf.NewReader(t.ring)
	}
	if err != nil {
		_ = t.ring.Close()
	}
	return err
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
		_ = t.rings.Delete(uint32(0))
		_ = t.ring.Close()
	}
}

func (t *Tap) read(reader *ringbuf.Reader) {
	for {
		record, err := reader.Read()
		if err != nil {
			return
		}
		var head struct {
			Tapped bpf.Tapped
			Lost   uint32
		}
		size, err := binary.Decode(record.RawSample, binary.NativeEndian, &head)
		if err != nil {
			continue
		}
		t.mu.Lock()
		for _, listener := range t.listeners[head.Tapped.Node] {
			(*listener)(head.Tapped, record.RawSample[size:], uint64(head.Lost))
		}
		t.mu.Unlock()
	}
}
