package cipher

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func unhex(digits string) []byte {
	decoded, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		panic(err)
	}
	return decoded
}

func TestChaCha20Vectors(t *testing.T) {
	seal, blockZero := load(t, "seal"), load(t, "block_zero")
	for _, v := range chachaVectors {
		// The text starts at block 1, so a later counter is reached by a longer text.
		program, skipped := seal, 64*(v.counter-1)
		if v.counter == 0 {
			program, skipped = blockZero, 0
		}
		want := unhex(v.want)
		m := make(message, headSize+skipped+len(want))
		copy(m.key(), unhex(v.key))
		copy(m.nonce(), unhex(v.nonce))
		copy(m.text()[skipped:], v.text)
		if got := run(t, program, m, pass).text()[skipped:]; !bytes.Equal(got, want) {
			t.Errorf("%s: got %x", v.section, got)
		}
	}
}

func TestPoly1305Vectors(t *testing.T) {
	program := load(t, "mac_step")
	for _, v := range poly1305Vectors {
		if got := poly1305(t, program, unhex(v.key), v.text); !bytes.Equal(got, unhex(v.tag)) {
			t.Errorf("%s: got %x", v.section, got)
		}
	}
}

func TestAEADVectors(t *testing.T) {
	seal, open := load(t, "seal"), load(t, "open")
	for _, v := range aeadVectors {
		head := v.key + v.nonce + v.associated
		plain := append(unhex(head+zeros(16)), v.text...)
		sealed := unhex(head + v.tag + v.ciphertext)
		if got := run(t, seal, plain, pass); !bytes.Equal(got, sealed) {
			t.Errorf("%s: sealed to %x", v.section, got)
		}
		if got := run(t, open, sealed, pass).text(); string(got) != v.text {
			t.Errorf("%s: opened to %q", v.section, got)
		}
	}
}
