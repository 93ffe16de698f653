package conformance

import (
	"bytes"
	"crypto/cipher"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/google/gopacket"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/wire"
)

// The layout of a sealed frame, written out from the design.
const (
	keyAt     = frame.EthernetSize + 2
	counterAt = keyAt + 2
	sealSize  = 28
)

// A key seals as the programs should, with x/crypto.
type key struct {
	number  uint16
	words   [8]uint32
	aead    cipher.AEAD
	counter uint64 // the next one
}

func newKey(number uint16, seed byte) *key {
	k := &key{number: number}
	secret := make([]byte, chacha20poly1305.KeySize)
	_, _ = rand.NewChaCha8([32]byte{seed, byte(number)}).Read(secret)
	_, _ = binary.Decode(secret, binary.LittleEndian, &k.words)
	k.aead, _ = chacha20poly1305.New(secret)
	return k
}

func (k *key) sealAt(counter uint64, data []byte) []byte {
	nonce := binary.BigEndian.AppendUint16([]byte{1, 0x87}, k.number)
	nonce = binary.BigEndian.AppendUint64(nonce, counter)
	text := data[frame.EthernetSize:]
	sealed := k.aead.Seal(nil, nonce, text, nonce)
	return slices.Concat(data[:frame.EthernetSize], nonce, sealed[len(text):], sealed[:len(text)])
}

func (k *key) seal(data []byte) []byte {
	k.counter++
	return k.sealAt(k.counter-1, data)
}

func (k *key) opensIn(seal *bpf.Seal) {
	place := &seal.Opening[int(k.number)%bpf.KeyPlaces]
	place.Number = bpf.KeyInForce | uint32(k.number)
	place.Key = k.words
	clear(place.Window[:])
}

func (k *key) sealsIn(seal *bpf.Seal) {
	seal.Sending = bpf.KeyInForce | uint32(k.number)
	place := &seal.Sealing[int(k.number)%bpf.KeyPlaces]
	place.Number = seal.Sending
	place.Key = k.words
	place.Counter = k.counter
}

// A neighbour plays the far end of one of a guarded node's links.
type neighbour struct {
	*bench
	loader.Endpoint
	address        [6]byte
	slot           int
	peer           *bpf.Peer
	report         *bpf.Report
	seal           *bpf.Seal
	theirs, probes *key  // that it seals with
	ours           *key  // that the node does
	ds             uint8 // of the datagrams that it awaits
}

// link adds one. Every link has keys of its own with the same numbers, whatever its guard.
func (g *guarded) link(local carrier, guard uint32) *neighbour {
	g.links++
	id := byte(g.links)
	n := &neighbour{bench: g.bench, address: [6]byte{2, 7, 7, 7, 7, id}}
	n.Endpoint = loader.Endpoint{Ifindex: testRunIfindex, Joined: true, MAC: n.address}
	if local.IsValid() {
		n.Local = local
		n.Remote = netip.AddrPortFrom(local.Addr().Next(), 1000+uint16(id))
	}
	var err error
	n.slot, n.peer, err = g.kernel.ClaimGuarded(n.Endpoint, guard)
	fixture.Check(g, err)
	n.peer.OwnMac = ownMAC
	n.peer.NextHop = n.address
	n.peer.Echo.Cookie = 77
	n.report = g.kernel.Report(n.slot)
	n.seal = g.guards.Seal(n.slot)
	n.theirs = newKey(0x1234, id)
	n.probes = newKey(0x1235, id)
	n.ours = newKey(0x1234, ^id)
	n.theirs.opensIn(n.seal)
	n.probes.opensIn(n.seal)
	n.ours.sealsIn(n.seal)
	return n
}

func (n *neighbour) isUDP() bool { return n.Local.IsValid() }

func (n *neighbour) seals() bool { return n.report.Guard&bpf.GuardSeals != 0 }

func (n *neighbour) link(addresses [12]byte) bpf.Link {
	return bpf.Link{Ifindex: 2, Addresses: addresses, Slot: bpf.SlotOf(n.slot, n.seals()), Udp: n.isUDP()}
}

func (n *neighbour) program(f *loader.Forwarder) *ebpf.Program {
	if n.isUDP() {
		return f.Tunnel
	}
	return f.Transit
}

// sends returns a frame as the neighbour puts it on the wire.
func (n *neighbour) sends(data []byte) []byte {
	if n.seals() {
		data = n.theirs.seal(data)
	}
	return n.carries(data)
}

// carries is sends with no sealing.
func (n *neighbour) carries(data []byte) []byte { return n.carriesMarked(data, 0) }

func (n *neighbour) carriesMarked(data []byte, ds uint8) []byte {
	data = bytes.Clone(data)
	if n.isUDP() {
		data = carried(n.Remote, n.Local, n.peer.Cookie, data)
	}
	if ds != 0 {
		data = withDS(n, data, ds)
	}
	copy(data, slices.Concat(ownMAC[:], n.address[:]))
	return data
}

// awaits turns the model's outcome into what the neighbour should get.
func (n *neighbour) awaits(want model.Outcome) model.Outcome {
	if want.Fate != bpf.FateSent {
		return want
	}
	addresses := want.Frame[:12]
	if n.seals() {
		want.Frame = n.ours.seal(want.Frame)
	}
	if n.isUDP() {
		want.Frame = n.datagram(want.Frame)
		copy(want.Frame, addresses)
	}
	return want
}

// datagram has no UDP checksum and no flow label, and may not be fragmented.
func (n *neighbour) datagram(data []byte) []byte {
	const flagsAt, dontFragment, udpChecksum = frame.EthernetSize + 6, 0x40, 6
	out := carried(n.Local, n.Remote, n.peer.Echo.Cookie, data)
	udpAt := frame.EthernetSize + wire.CarrierSize(n.Local.Addr()) - 16
	clear(out[udpAt+udpChecksum:][:2])
	if n.Local.Addr().Is4() {
		out[flagsAt] = dontFragment
	}
	return withDS(n, out, n.ds)
}

// probeOf returns a probe or an echo with room for the plans, and some bytes more.
func probeOf(p wire.Probe, more int) []byte {
	return frame.Ethernet(wire.EtherType, &p, gopacket.Payload(make([]byte, 16+more)))
}

func sent(data []byte) model.Outcome {
	return model.Outcome{Decision: model.Decision{Fate: bpf.FateSent}, Frame: data}
}
