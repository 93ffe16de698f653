package loader

import (
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
)

// noEpoch is more than a header can hold.
const noEpoch = 1 << 16

// Reload is LoadWith for a node whose tables change often, and keep one Networks. Loading is
// mostly verifying, so it writes the table over a spare forwarder if that has room, and returns the
// spare. Otherwise it loads one with room to grow. The spare may be nil, and no frame may be reaching it.
func (n *Node) Reload(spare *Forwarder, image *bpf.Image, directory Directory) (*Forwarder, error) {
	if spare != nil && spare.Fits(image, directory) {
		if err := spare.Overwrite(image); err != nil {
			return nil, err
		}
		return spare, spare.fill(directory)
	}
	room := directory.room()
	room.hosts += room.hosts/2 + 256
	room.gateways += room.gateways/2 + 128
	return n.loadShaped(roomy(image.Shape()), room, image, directory)
}

// Fits reports whether Reload would write a table over this forwarder.
func (f *Forwarder) Fits(image *bpf.Image, directory Directory) bool {
	needed := directory.room()
	hasRoom := needed.hosts <= f.room.hosts && needed.sets <= f.room.sets && needed.gateways <= f.room.gateways
	return hasRoom && fits(image.Shape(), f.shape) && (!f.standsIn || !f.node.wantsOnward)
}

// LoadSpare loads a forwarder with the room of this one, for Reload to write over.
func (f *Forwarder) LoadSpare(networks *Networks) (*Forwarder, error) {
	empty := &bpf.Image{Trees: f.shape.Trees, Labels: f.shape.Labels, Modes: f.shape.Modes}
	return f.node.loadShaped(f.shape, f.room, empty, Directory{Networks: networks})
}

// roomy grows all of a shape that costs a packet nothing, or next to nothing.
func roomy(s bpf.Shape) bpf.Shape {
	s.Ranges = max(2*s.Ranges, 512)
	s.Intervals = max(2*s.Intervals, 2048)
	s.ProfileSteps = max(s.ProfileSteps+1, 7)
	s.Bypasses = max(2*s.Bypasses, 64)
	s.Ports = max(s.Ports, 16)
	s.Links = max(s.Links, 16)
	return s
}

func fits(s, in bpf.Shape) bool {
	alike := s.Trees == in.Trees && s.Labels == in.Labels && s.Modes == in.Modes
	return alike && s.BucketBits <= in.BucketBits && s.Ranges <= in.Ranges && s.Ports <= in.Ports &&
		s.Links <= in.Links && s.Intervals <= in.Intervals && s.Bypasses <= in.Bypasses &&
		s.Banks <= in.Banks && (in.Wide || !s.Wide) && s.ShareBits <= in.ShareBits && s.ProfileSteps <= in.ProfileSteps
}

// StopHandingOver is HandOver with nil, but leaves the jump table alone, since to take a
// program out of that waits for a grace period.
func (f *Forwarder) StopHandingOver() { atomic.StoreUint32(&f.self[0].OtherEpoch, noEpoch) }
