package cipher

import (
	"bytes"
	"strconv"
	"testing"
)

func TestAgreesWithXCryptoAtEveryLength(t *testing.T) {
	const parts = 2
	for part := range parts {
		t.Run(strconv.Itoa(part), func(t *testing.T) {
			t.Parallel()
			seal, open := load(t, "seal"), load(t, "open")
			// Downwards, so that a longer text has left its rubbish after each.
			for size := mostSealed - part; size >= 0; size -= parts {
				plain := randomMessage(size, size)
				sealed := plain.sealed(t)
				if !bytes.Equal(run(t, seal, plain, pass), sealed) {
					t.Fatalf("%d bytes were sealed wrongly", size)
				}
				if !bytes.Equal(run(t, open, sealed, pass).text(), plain.text()) {
					t.Fatalf("%d bytes were opened wrongly", size)
				}
			}
		})
	}
}

func TestEveryFlippedBitIsRefused(t *testing.T) {
	open := load(t, "open")
	sizes := []int{0, 1, 16, 65, 300}
	if !testing.Short() {
		sizes = append(sizes, 1400, mostSealed)
	}
	for _, size := range sizes {
		sealed := randomMessage(size, size).sealed(t)
		run(t, open, sealed, pass)
		for bit := range 8 * len(sealed) {
			forged := sealed.flipped(bit)
			if !bytes.Equal(run(t, open, forged, drop), forged) {
				t.Fatalf("the check of %d bytes changed them, with bit %d flipped", size, bit)
			}
		}
	}
}

// The padding is zeros, so only the length in mac_data tells these apart.
func TestAnAddedZeroIsRefused(t *testing.T) {
	open := load(t, "open")
	for size := range 33 {
		run(t, open, append(randomMessage(size, size).sealed(t), 0), drop)
	}
}
