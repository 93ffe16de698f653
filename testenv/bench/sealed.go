package bench

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A packetSize is that of the IP packet in a sealed frame.
type packetSize int

// guardedNode has the cipher, and no key yet. The timed frames' sender, whose address is all zeros, has the first slot.
func (r *rig) guardedNode(sendersGuard uint32) (n node, guards *loader.Guards, err error) {
	if n, err = (table{guarded: true}).load(r); err != nil {
		return n, nil, err
	}
	if guards, err = n.kernel.LoadGuards([8]byte{}); err != nil {
		return n, nil, err
	}
	r.undo = append(r.undo, guards.Close)
	_, _, err = n.kernel.ClaimGuarded(loader.Endpoint{Ifindex: testRunIndex, Joined: true}, sendersGuard)
	return n, guards, errors.Join(err, guards.LoadCipher(), guards.Lead(n.Forwarder))
}

func (n node) checkSenders() error {
	return n.kernel.SetCheckedMACs(map[int][][6]byte{testRunIndex: {ownMAC}}, map[int]bool{testRunIndex: true})
}

func anyPacket(*wire.Header, int) bool { return true }

func (r *rig) checked() (subject, error) {
	n, _, err := r.guardedNode(0)
	if err != nil {
		return subject{}, err
	}
	s, err := n.subject(n.indexed, anyPacket)
	return s, errors.Join(err, n.checkSenders())
}

// frames are those of forest, with packets of this size.
func (size packetSize) frames(n node) (subject, error) {
	s, err := n.subject(n.indexed, anyPacket)
	for i := range s.frames {
		s.frames[i] = slices.Concat(s.frames[i][:s.headers], size.packet())
	}
	return s, err
}

func (size packetSize) packet() []byte {
	socket := netip.AddrPortFrom(lanHost(0), trafficPort)
	return frame.UDP(socket, socket, make([]byte, size-udpHeaders))[frame.EthernetSize:]
}

// seal leaves each run the last one's ciphertext for its packet, which takes as long as any other.
func (size packetSize) seal(r *rig) (subject, error) {
	n, guards, err := r.guardedNode(0)
	if err != nil {
		return subject{}, err
	}
	for port := range n.table.Neighbours {
		guards.Seal(port).Sealing[0].Number = bpf.KeyInForce
		guards.Seal(port).Sending = bpf.KeyInForce
		n.SetLink(port, 0, bpf.Link{Ifindex: uint32(2 + port), Slot: bpf.SlotOf(port, true)})
	}
	return size.frames(n)
}

func (size packetSize) open(r *rig) (subject, error) {
	n, guards, err := r.guardedNode(bpf.GuardOpens | bpf.GuardRefusesClear)
	if err != nil {
		return subject{}, err
	}
	guards.Seal(0).Opening[0].Number = bpf.KeyInForce
	s, err := size.frames(n)
	if err := errors.Join(err, n.checkSenders()); err != nil {
		return s, err
	}
	s.frames = [][]byte{sealFrame(s.frames[0])}
	s.headers = frame.EthernetSize
	s.program, err = r.rewinding(n.Transit, s.frames[0])
	return s, err
}
