package links

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
)

func secretOf(seed byte) (secret Secret) {
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(secret[:])
	return secret
}

func TestSealProbeAgreesWithXCrypto(t *testing.T) {
	keys := KeysIn(&bpf.Seal{}, 1)
	for seed, generation := range []uint16{1, 2, 1<<15 - 1, 0} {
		secret := secretOf(byte(seed))
		keys.SealWith(generation, secret)
		aead, err := chacha20poly1305.New(secret[chacha20poly1305.KeySize:])
		fixture.Check(t, err)
		for counter, size := range []int{40, 41, 1400} {
			probe := bytes.Repeat([]byte{7}, size)
			nonce := binary.BigEndian.AppendUint16([]byte{1, 0x87}, generation<<1|1)
			nonce = binary.BigEndian.AppendUint64(nonce, uint64(counter))
			sealed := aead.Seal(nil, nonce, probe, nonce)
			want := slices.Concat(nonce, sealed[size:], sealed[:size])
			if got := keys.SealProbe(probe); !bytes.Equal(got, want) || len(got) != size+SealSize {
				t.Fatalf("got %x\nwant %x", got, want)
			}
		}
		if sending, frames, has := keys.Sending(); sending != generation || frames != 0 || !has {
			t.Errorf("probes have left generation %d with %d frames", sending, frames)
		}
	}
}

// The link has used generations 1 and 2, so 3 takes the places of 1.
const (
	nextGeneration = 3
	used           = 99 // every counter, and every word of a window
)

var changes = map[string]func(Keys, uint16, Secret){"SealWith": Keys.SealWith, "OpenWith": Keys.OpenWith}

func usedSeal() bpf.Seal {
	var seal bpf.Seal
	for generation := uint16(1); generation < nextGeneration; generation++ {
		for _, change := range changes {
			change(Keys{&seal}, generation, secretOf(byte(generation)))
		}
	}
	for i := range bpf.KeyPlaces {
		seal.Sealing[i].Counter = used
		for word := range seal.Opening[i].Window {
			seal.Opening[i].Window[word] = used
		}
	}
	return seal
}

// Every key in force must be either just as it was, or the whole of the new one.
func TestKeysAreSafeWhereverAChangeStops(t *testing.T) {
	for name, change := range changes {
		next := func(seal *bpf.Seal) { change(Keys{seal}, nextGeneration, secretOf(nextGeneration)) }
		before, after := usedSeal(), usedSeal()
		next(&after)
		states := statesDuring(t, before, next)
		if len(states) < 8 {
			t.Fatalf("%s was stopped in only %d states", name, len(states))
		}
		for seal := range states {
			for i := range bpf.KeyPlaces {
				if key := seal.Sealing[i]; key.Number != 0 && key != before.Sealing[i] && key != after.Sealing[i] {
					t.Fatalf("%s can leave this to seal: %+v", name, key)
				}
				if key := seal.Opening[i]; key.Number != 0 && key != before.Opening[i] && key != after.Opening[i] {
					t.Fatalf("%s can leave this to open: %+v", name, key)
				}
			}
			for key := range uint32(keysInSecret) {
				if number := seal.Sending | key; seal.Sealing[int(number)%bpf.KeyPlaces].Number != number {
					t.Fatalf("%s can leave the link sending with no key", name)
				}
			}
		}
	}
}

// statesDuring stops a change at its first store above each word of a seal, and at its first below. For
// that the seal lies across two pages, of which one is out of bounds.
func statesDuring(t *testing.T, start bpf.Seal, change func(*bpf.Seal)) map[bpf.Seal]bool {
	const usable = unix.PROT_READ | unix.PROT_WRITE
	page := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*page, usable, unix.MAP_PRIVATE|unix.MAP_ANON)
	fixture.Check(t, err)
	defer func() { _ = unix.Munmap(memory) }()
	states := map[bpf.Seal]bool{}
	for split := 0; split < binary.Size(start); split += 8 {
		seal := (*bpf.Seal)(unsafe.Pointer(&memory[page-split]))
		for barred := range slices.Chunk(memory, page) {
			*seal = start
			fixture.Check(t, unix.Mprotect(barred, unix.PROT_NONE))
			untilFault(func() { change(seal) })
			fixture.Check(t, unix.Mprotect(barred, usable))
			states[*seal] = true
		}
	}
	return states
}

func untilFault(f func()) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()
	f()
}
