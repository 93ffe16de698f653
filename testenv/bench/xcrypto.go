package bench

import (
	"crypto/cipher"
	"slices"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/wire"
)

// firstNonce is that of the key numbered 0, with the counter 0.
var firstNonce = []byte{bpf.Version, byte(bpf.ControlSealed), chacha20poly1305.NonceSize - 1: 0}

// zeroKey is what a new map holds. It takes as long as any other.
func zeroKey() cipher.AEAD {
	aead, _ := chacha20poly1305.New(make([]byte, chacha20poly1305.KeySize)) // which is the right size
	return aead
}

func sealFrame(data []byte) []byte {
	text := data[frame.EthernetSize:]
	sealed := zeroKey().Seal(nil, firstNonce, text, firstNonce)
	return slices.Concat(data[:frame.EthernetSize], firstNonce, sealed[len(text):], sealed[:len(text)])
}

// text is as long as what a hop seals.
func (size packetSize) text(r *rig) ([]byte, error) {
	p, err := table{}.plan(r)
	if err != nil {
		return nil, err
	}
	header := wire.Header{Labels: p.Labels(0)}
	return make([]byte, header.Size()+int(size)), nil
}

func (size packetSize) sealInGo(r *rig) (subject, error) {
	aead := zeroKey()
	text, err := size.text(r)
	room := make([]byte, 0, len(text)+aead.Overhead())
	seal := func() error {
		aead.Seal(room, firstNonce, text, firstNonce)
		return nil
	}
	return subject{inGo: seal}, err
}

func (size packetSize) openInGo(r *rig) (subject, error) {
	aead := zeroKey()
	text, err := size.text(r)
	sealed := aead.Seal(nil, firstNonce, text, firstNonce)
	open := func() error {
		_, err := aead.Open(text[:0], firstNonce, sealed, firstNonce)
		return err
	}
	return subject{inGo: open}, err
}

// timeInGo makes as many runs as the harness does, and returns the nanoseconds of one.
func timeInGo(cpu int, run func() error) (nanoseconds float64, err error) {
	err = pinned(cpu, func() error {
		var started time.Time
		for i := range allRuns {
			if i == warmUpRuns {
				started = time.Now()
			}
			if err := run(); err != nil {
				return err
			}
		}
		nanoseconds = float64(time.Since(started)) / timedRuns
		return nil
	})
	return nanoseconds, err
}
