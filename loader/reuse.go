package loader

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// noEpoch is more than a header can hold.
const noEpoch = 1 << 16

// Reload is Load for a node whose tables change often. Loading is mostly verifying, so it
// writes the table over a spare forwarder if that has room, and returns the spare. Otherwise
// it loads one with room to grow. The spare may be nil, and no frame may be reaching it.
func (n *Node) Reload(spare *Forwarder, image *bpf.Image, directory []Entry) (*Forwarder, error) {
	needed := roomFor(directory)
	if spare != nil && spare.Fits(image, directory) {
		if err := errors.Join(spare.Overwrite(image), spare.clearDirectory()); err != nil {
			return nil, err
		}
		return spare, spare.AddEntries(directory)
	}
	room := directoryRoom{hosts: needed.hosts + needed.hosts/2 + 256, networks: 4 * needed.networks}
	return n.loadRoomy(roomy(image.Shape()), room, image, directory)
}

// Fits reports whether Reload would write a table over this forwarder.
func (f *Forwarder) Fits(image *bpf.Image, directory []Entry) bool {
	needed := roomFor(directory)
	return fits(image.Shape(), f.shape) && needed.hosts <= f.room.hosts && needed.networks <= f.room.networks
}

// LoadSpare loads a forwarder with the room of this one, for Reload to write over.
func (f *Forwarder) LoadSpare() (*Forwarder, error) {
	empty := &bpf.Image{Trees: f.shape.Trees, Labels: f.shape.Labels, Modes: f.shape.Modes, Steps: f.shape.Steps}
	return f.node.loadRoomy(f.shape, f.room, empty, nil)
}

func (n *Node) loadRoomy(shape bpf.Shape, room directoryRoom, image *bpf.Image, directory []Entry) (*Forwarder, error) {
	f, err := n.loadShaped(shape, room, image, directory)
	if err == nil && room.networks == 0 {
		_ = f.networks.Close() // a large lab has no descriptors to spare
	}
	return f, err
}

// roomy grows all of a shape that costs a packet nothing, or next to nothing.
func roomy(s bpf.Shape) bpf.Shape {
	s.Ranges = max(2*s.Ranges, 256)
	s.Intervals = max(2*s.Intervals, 512)
	s.Bypasses = max(2*s.Bypasses, 64)
	s.Ports = max(s.Ports, 16)
	s.Links = max(s.Links, 16)
	return s
}

func fits(s, in bpf.Shape) bool {
	alike := s.Trees == in.Trees && s.Labels == in.Labels && s.Modes == in.Modes && s.Steps == in.Steps
	return alike && s.BucketBits <= in.BucketBits && s.Ranges <= in.Ranges && s.Ports <= in.Ports &&
		s.Links <= in.Links && s.Intervals <= in.Intervals && s.Bypasses <= in.Bypasses
}

func (f *Forwarder) clearDirectory() error {
	hosts, err := keysOf[bpf.Address](f.hosts)
	var networks []bpf.Prefix
	if err == nil && f.room.networks > 0 {
		networks, err = keysOf[bpf.Prefix](f.networks)
	}
	if err == nil && len(hosts) > 0 {
		_, err = f.hosts.BatchDelete(hosts, nil)
	}
	for i := 0; err == nil && i < len(networks); i++ {
		err = f.networks.Delete(&networks[i])
	}
	if err != nil {
		return fmt.Errorf("emptying the directory: %w", err)
	}
	return nil
}

func keysOf[Key bpf.Address | bpf.Prefix](m *ebpf.Map) (keys []Key, err error) {
	var key Key
	for err = m.NextKey(nil, &key); err == nil; err = m.NextKey(&keys[len(keys)-1], &key) {
		keys = append(keys, key)
	}
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return keys, nil
	}
	return nil, err
}

// StopHandingOver is HandOver with nil, but leaves the jump table alone, since to take a
// program out of that waits for a grace period.
func (f *Forwarder) StopHandingOver() { atomic.StoreUint32(&f.self[0].OtherEpoch, noEpoch) }
