package conformance

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/testenv/internal/interpreter"
	"github.com/spinney-net/spinney/userspace/wire"
)

var firstSlot = make([]byte, 4)

func putValue[T bpf.Seal | bpf.Report](t *testing.T, m *interpreter.Machine, name string, value T) {
	data, err := binary.Append(nil, binary.LittleEndian, value)
	fixture.Check(t, err)
	fixture.Check(t, m.Put(name, firstSlot, data))
}

// interpretedGuards have one link, on Ethernet, whose key is the same both ways.
func interpretedGuards(t *testing.T, k *key) *interpreter.Machine {
	spec, err := bpf.GuardSpec()
	fixture.Check(t, err)
	m, err := interpreter.New(spec)
	fixture.Check(t, err)
	var seal bpf.Seal
	k.sealsIn(&seal)
	k.opensIn(&seal)
	putValue(t, m, "seals", seal)
	putValue(t, m, "reports", bpf.Report{Guard: sealedLink})
	return m
}

// interpret gives a guard a frame of the first slot.
func interpret(t *testing.T, m *interpreter.Machine, name string, data []byte) interpreter.Result {
	result, err := m.Run(name, slices.Concat(data[:12], []byte{0, 0}, data[frame.EthernetSize:]))
	fixture.Check(t, err)
	return result
}

// secretFrame shares only its size, and the shape of its header, with those of other seeds.
func secretFrame(seed byte, size int) []byte {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	packet := datagram(addr("10.1.2.3"), 1, size)
	for i := frame.EthernetSize; i < len(packet); i++ {
		packet[i] = byte(random.Uint32())
	}
	label := wire.Label{Position: random.Uint32(), Depth: uint16(seed)}
	return fixture.Wrap(wire.Header{Epoch: uint16(seed), Flow: uint16(random.Uint32()), Labels: []wire.Label{label}}, packet)
}

func TestTheGuardsPathsHideKeyAndText(t *testing.T) {
	first := map[string]interpreter.Trace{}
	alike := func(what string, result interpreter.Result) {
		if first[what] == nil {
			first[what] = result.Trace
		}
		if instruction, leaks := first[what].Diverges(result.Trace); leaks {
			t.Errorf("%s leaks at instruction %d", what, instruction)
		}
	}
	for seed := range byte(4) {
		k := newKey(2, seed)
		m := interpretedGuards(t, k)
		data := secretFrame(seed, 300)
		sealed := interpret(t, m, "send_sealed", data)
		forged := bytes.Clone(sealed.Frame)
		forged[counterAt+8+5*seed]++ // in each word of the tag
		alike("sealing", sealed)
		alike("refusing", interpret(t, m, "take_sealed", forged))
		opened := interpret(t, m, "take_sealed", sealed.Frame)
		alike("opening", opened)
		if !bytes.Equal(sealed.Frame, k.seal(data)) || !bytes.Equal(opened.Frame, data) {
			t.Fatalf("the interpreter sealed %x as %x, and opened that as %x", data, sealed.Frame, opened.Frame)
		}
	}
}
