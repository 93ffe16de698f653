package links

import (
	"encoding/binary"
	"sync/atomic"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// SealSize is what sealing adds to a frame.
var SealSize = binary.Size(bpf.Sealed{})

// A Secret is one generation's two keys: that of the programs, and that of the agent's probes. Probes
// overtake data in a queue, so they need a window of their own.
type Secret = [keysInSecret * chacha20poly1305.KeySize]byte

const (
	forFrames = iota
	forProbes
	keysInSecret
)

// numberOf takes a generation of 15 bits.
func numberOf(generation uint16, key int) uint32 {
	return bpf.KeyInForce | uint32(generation)<<1 | uint32(key)
}

func placeOf(generation uint16, key int) int { return int(numberOf(generation, key)) % bpf.KeyPlaces }

func wordsOf(secret Secret, key int) (words [8]uint32) {
	_, _ = binary.Decode(secret[key*chacha20poly1305.KeySize:], binary.NativeEndian, &words) // there is enough
	return words
}

// Keys are a link's, in memory that the programs share and that outlasts the agent. Each change is
// safe under traffic, and if the agent is killed between any two stores.
type Keys struct{ seal *bpf.Seal }

// KeysIn takes up a link's keys, and wipes those of any other that had the place.
func KeysIn(seal *bpf.Seal, owner ids.Link) Keys {
	k := Keys{seal}
	if seal != nil && seal.Link != uint64(owner) {
		k.Wipe()
		seal.Link = uint64(owner)
	}
	return k
}

// Sending returns the generation that seals, and how many frames it has.
func (k Keys) Sending() (generation uint16, frames uint64, has bool) {
	if k.seal == nil || k.seal.Sending == 0 {
		return 0, 0, false
	}
	frames = atomic.LoadUint64(&k.seal.Sealing[int(k.seal.Sending)%bpf.KeyPlaces].Counter)
	return uint16(k.seal.Sending) >> 1, frames, true
}

// SealWith switches to a secret that has never been used. Its generation must follow the one in use.
func (k Keys) SealWith(generation uint16, secret Secret) {
	for key := range keysInSecret {
		place := &k.seal.Sealing[placeOf(generation, key)]
		atomic.SwapUint32(&place.Number, 0)
		atomic.SwapUint64(&place.Counter, 0) // first, or a stalled CPU could pair the new key with an old counter
		place.Key = wordsOf(secret, key)
		atomic.StoreUint32(&place.Number, numberOf(generation, key))
	}
	atomic.StoreUint32(&k.seal.Sending, numberOf(generation, forFrames))
}

// OpenWith takes the frames of another generation. StopOpening must have cleared its place a moment before.
func (k Keys) OpenWith(generation uint16, secret Secret) {
	for key := range keysInSecret {
		place := &k.seal.Opening[placeOf(generation, key)]
		atomic.SwapUint32(&place.Number, 0)
		place.Key = wordsOf(secret, key)
		clear(place.Window[:])
		atomic.StoreUint32(&place.Number, numberOf(generation, key))
	}
}

// StopOpening wipes the keys that are in a generation's place, and reports whether there were any.
func (k Keys) StopOpening(generation uint16) (had bool) {
	for key := range keysInSecret {
		place := &k.seal.Opening[placeOf(generation, key)]
		had = atomic.SwapUint32(&place.Number, 0) != 0 || had
		clear(place.Key[:])
	}
	return had
}

// ForgetSealing wipes the keys that once sealed, and no longer do.
func (k Keys) ForgetSealing() {
	for i := range k.seal.Sealing {
		if place := &k.seal.Sealing[i]; place.Number == 0 || place.Number>>1 != k.seal.Sending>>1 {
			atomic.SwapUint32(&place.Number, 0)
			clear(place.Key[:])
		}
	}
}

// Wipe leaves no key.
func (k Keys) Wipe() {
	atomic.StoreUint32(&k.seal.Sending, 0)
	k.ForgetSealing()
	k.StopOpening(0)
	k.StopOpening(1)
}

// SealProbe does for one of the agent's probes what the programs do for other frames. Its counter is
// in the kernel too, so an agent that restarts can probe a neighbour whose own has stopped.
func (k Keys) SealProbe(probe []byte) []byte {
	generation, _, _ := k.Sending()
	place := &k.seal.Sealing[placeOf(generation, forProbes)]
	header := bpf.Sealed{
		Version: bpf.Version,
		Control: bpf.ControlSealed,
		Key:     uint16(numberOf(generation, forProbes)),
		Counter: atomic.AddUint64(&place.Counter, 1) - 1,
	}
	frame, _ := binary.Append(nil, binary.BigEndian, header) // these have a fixed size
	key, _ := binary.Append(nil, binary.NativeEndian, place.Key)
	cipher, _ := chacha20poly1305.New(key) // and the key the right one
	nonce := frame[:cipher.NonceSize()]
	sealed := cipher.Seal(nil, nonce, probe, nonce)
	copy(frame[len(nonce):], sealed[len(probe):])
	return append(frame, sealed[:len(probe)]...)
}
