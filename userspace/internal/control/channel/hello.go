package channel

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
)

const tagSize = 16

// tag is HMAC-SHA-256. On Ethernet it covers the sender's MAC address too.
func (c *credential) tag(body []byte, sender [6]byte) []byte {
	mac := hmac.New(sha256.New, c.helloKey)
	mac.Write(body)
	mac.Write(sender[:])
	return mac.Sum(nil)[:tagSize]
}

// sealHello adds a tag for each secret.
func sealHello(h discovery.Hello, credentials []*credential, sender [6]byte) []byte {
	body, _ := binary.Append(nil, binary.BigEndian, h) // it has a fixed size
	sealed := body
	for _, c := range credentials {
		sealed = append(sealed, c.tag(body, sender)...)
	}
	return sealed
}

// openHello returns the hello, and the newest secret that vouches for it.
func openHello(data []byte, credentials []*credential, sender [6]byte) (h discovery.Hello, shared *credential, err error) {
	size, err := binary.Decode(data, binary.BigEndian, &h)
	tags := data[size:]
	switch {
	case err != nil || len(tags) == 0 || len(tags)%tagSize != 0:
		return h, nil, Malformed
	case len(tags) > netkey.MaxSecrets*tagSize:
		return h, nil, Oversized
	}
	for _, c := range slices.Backward(credentials) {
		want := c.tag(data[:size], sender)
		for tag := range slices.Chunk(tags, tagSize) {
			if hmac.Equal(tag, want) {
				return h, c, nil
			}
		}
	}
	return h, nil, WrongKey
}
