package identity

import (
	"crypto/ed25519"
	"crypto/sha256"
	"sync"
)

// A host's certificate comes again with each of its records, and a lab's nodes all check the same
// signatures. So the process remembers the latest results.
var (
	parsed   = memo[string, *Certificate]{room: 16 << 20}
	verified = memo[[sha256.Size]byte, bool]{room: 1 << 15}
)

// A memo forgets everything when it is full.
type memo[Key comparable, Value bool | *Certificate] struct {
	mu         sync.Mutex
	room, used int
	known      map[Key]Value
}

func (m *memo[Key, Value]) get(key Key) (value Value, found bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	value, found = m.known[key]
	return value, found
}

func (m *memo[Key, Value]) put(key Key, value Value, size int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.known == nil || m.used+size > m.room {
		m.known = map[Key]Value{}
		m.used = 0
	}
	m.known[key] = value
	m.used += size
}

// Verify is ed25519.Verify.
func Verify(key ed25519.PublicKey, message, signature []byte) bool {
	if len(key) != ed25519.PublicKeySize || len(signature) != ed25519.SignatureSize {
		return false
	}
	hash := sha256.New()
	hash.Write(key)
	hash.Write(signature)
	hash.Write(message)
	question := [sha256.Size]byte(hash.Sum(nil))
	genuine, found := verified.get(question)
	if !found {
		genuine = ed25519.Verify(key, message, signature)
		verified.put(question, genuine, 1)
	}
	return genuine
}
