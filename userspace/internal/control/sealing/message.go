package sealing

import (
	"errors"

	"github.com/fxamacker/cbor/v2"
)

// A Message is CBOR, and a receiver ignores keys that it does not know. The end that will seal with a key
// asks, the other grants once it can open, and the first then says that it uses it.
type Message struct {
	Ask   *Ask        `cbor:"1,keyasint,omitempty"`
	Grant *Grant      `cbor:"2,keyasint,omitempty"`
	Using *Generation `cbor:"3,keyasint,omitempty"`
}

// A Nonce is new for each key, from each end.
type Nonce [32]byte

// An Ask is for a new key. No other follows on its channel before the Grant.
type Ask struct {
	Nonce      Nonce      `cbor:"1,keyasint"`
	Generation Generation `cbor:"2,keyasint"` // that it is to have
	Keyless    bool       `cbor:"3,keyasint,omitempty"`
}

// A Grant answers an Ask.
type Grant struct {
	Nonce  Nonce `cbor:"1,keyasint"`
	Failed bool  `cbor:"2,keyasint,omitempty"` // the link has no place for keys just now
}

// Encode returns the message as it travels.
func (m *Message) Encode() []byte {
	data, _ := cbor.Marshal(m) // it holds nothing that CBOR lacks
	return data
}

// Decode reads a message, and checks it.
func Decode(data []byte) (*Message, error) {
	const most = 1024
	var m Message
	if len(data) > most {
		return nil, errors.New("a message about keys is too long")
	}
	if err := cbor.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	if m.Ask != nil && m.Ask.Generation > lastGeneration {
		return nil, errors.New("a key's number is out of range")
	}
	return &m, nil
}
