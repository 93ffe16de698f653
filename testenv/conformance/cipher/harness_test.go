package cipher

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/spinney-net/spinney/internal/fixture"
)

const mostSealed = int(harnessAeadConstantMOST_SEALED)

// XDP's verdicts.
const (
	drop = 1
	pass = 2
)

// A message is a frame of the harness: a head of fixed fields, and the text.
type message []byte

const headSize = 72

func (m message) key() []byte        { return m[:32] }
func (m message) nonce() []byte      { return m[32:44] }
func (m message) associated() []byte { return m[44:56] }
func (m message) tag() []byte        { return m[56:headSize] }
func (m message) text() []byte       { return m[headSize:] }

func seeded(seed int) *rand.ChaCha8 {
	var bytes [32]byte
	binary.LittleEndian.PutUint64(bytes[:], uint64(seed))
	return rand.NewChaCha8(bytes)
}

func randomMessage(seed, size int) message {
	m := make(message, headSize+size)
	_, _ = seeded(seed).Read(m)
	return m
}

// sealed is what x/crypto makes of m.
func (m message) sealed(t testing.TB) message {
	aead, err := chacha20poly1305.New(m.key())
	fixture.Check(t, err)
	out := aead.Seal(nil, m.nonce(), m.text(), m.associated())
	size := len(m.text())
	return slices.Concat(m.key(), m.nonce(), m.associated(), out[size:], out[:size])
}

func (m message) flipped(bit int) message {
	m = slices.Clone(m)
	m[bit/8] ^= 1 << (bit % 8)
	return m
}

// load loads one program, since emulation makes the verifier slow.
func load(t testing.TB, name string) *ebpf.Program {
	t.Helper()
	fixture.NeedRoot(t)
	spec, err := loadHarness()
	fixture.Check(t, err)
	spec.Programs = map[string]*ebpf.ProgramSpec{name: spec.Programs[name]}
	options := ebpf.CollectionOptions{Programs: ebpf.ProgramOptions{LogLevel: ebpf.LogLevelStats}}
	loaded, err := ebpf.NewCollectionWithOptions(spec, options)
	if refusal, is := errors.AsType[*ebpf.VerifierError](err); is {
		t.Fatalf("%-25v", refusal)
	}
	fixture.Check(t, err)
	t.Cleanup(loaded.Close)
	return loaded.Programs[name]
}

// run returns the frame that a program leaves, which must come with the verdict that is wanted.
func run(t testing.TB, program *ebpf.Program, in message, want uint32) message {
	t.Helper()
	out := make(message, len(in))
	verdict, err := program.Run(&ebpf.RunOptions{Data: in, DataOut: out})
	fixture.Check(t, err)
	if verdict != want {
		t.Fatalf("a frame of %d bytes got the verdict %d, not %d; it starts %x", len(in), verdict, want, in[:headSize])
	}
	return out
}
