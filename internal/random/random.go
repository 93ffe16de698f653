// Package random makes numbers that nobody can guess.
package random

import (
	"crypto/rand"
	"encoding/binary"
)

// Number returns 63 random bits, and is never zero.
func Number() uint64 {
	var bits [8]byte
	_, _ = rand.Read(bits[:]) // it never fails
	return binary.BigEndian.Uint64(bits[:]) | 1
}
