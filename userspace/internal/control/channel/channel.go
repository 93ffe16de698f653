package channel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync"

	"github.com/fxamacker/cbor/v2"
	"github.com/quic-go/quic-go"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	maxGreetingSize = 4096
	// maxBacklog is what may wait for a neighbour that does not read, in largest messages.
	maxBacklog = 4
)

// A Greeting is the first thing that each end says on a channel.
type Greeting struct {
	Host      ids.Host `cbor:"1,keyasint"`
	Name      string   `cbor:"2,keyasint"`
	Interface string   `cbor:"3,keyasint,omitempty"` // of the sender: on Ethernet, or its uplink
	Instance  uint64   `cbor:"5,keyasint"`
	Channel   uint64   `cbor:"6,keyasint"`           // the dialler's numbers it
	Boot      string   `cbor:"7,keyasint,omitempty"` // from which, with the name, the ID follows
	Refusal   string   `cbor:"8,keyasint,omitempty"` // of the receiver's certificate, in place of the rest
}

// A Welcome is the second. An end that does not take the link closes the channel instead.
type Welcome struct {
	Wanted bool           `cbor:"2,keyasint,omitempty"` // the sender has the receiver as a --peer
	Cookie uint64         `cbor:"1,keyasint,omitempty"` // that the sender wants on UDP frames
	Seal   bool           `cbor:"3,keyasint,omitempty"` // the sender's operator wants the link sealed
	Direct bool           `cbor:"4,keyasint,omitempty"` // the sender's --direct names the receiver
	Moved  bool           `cbor:"5,keyasint,omitempty"` // the link is to take this channel's path, though its own still works
	Seen   netip.AddrPort `cbor:"6,keyasint,omitzero"`  // the receiver's address, as the sender sees it
}

// A Channel carries messages to one neighbour, in order and authenticated.
type Channel struct {
	Path         Path
	Secret       string                // names the one that vouches for the neighbour
	Certificate  *identity.Certificate // the neighbour's; nil if it is of release 71a799c
	Mine, Theirs Greeting
	Given, Got   Welcome
	id           uint64 // the same at both ends

	Pipe
}

// A Pipe is the sending side of a channel. No call waits.
type Pipe interface {
	Send(message []byte)
	// Close tells the neighbour why, if it can be reached.
	Close(why string)
	Export(context []byte) (secret [64]byte, err error)
}

// A quicPipe is one stream of a QUIC connection.
type quicPipe struct {
	conn    *quic.Conn
	stream  *quic.Stream
	limit   int // on a message
	wake    chan struct{}
	closing sync.Once

	mu      sync.Mutex
	backlog []byte
}

// Send closes the channel of a neighbour that falls too far behind.
func (c *quicPipe) Send(message []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.backlog) > maxBacklog*c.limit {
		c.Close("it does not read its messages")
		return
	}
	c.backlog = appendMessage(c.backlog, message)
	pace.Nudge(c.wake)
}

func (c *quicPipe) Close(why string) {
	c.closing.Do(func() { go c.closeAndWait(why) })
}

func (c *quicPipe) closeAndWait(why string) { _ = c.conn.CloseWithError(0, why) }

func (c *quicPipe) write() {
	for {
		select {
		case <-c.conn.Context().Done():
			return
		case <-c.wake:
		}
		c.mu.Lock()
		backlog := c.backlog
		c.backlog = nil
		c.mu.Unlock()
		if _, err := c.stream.Write(backlog); err != nil {
			c.Close("it does not take messages")
		}
	}
}

func appendMessage(to, message []byte) []byte {
	return append(binary.BigEndian.AppendUint32(to, uint32(len(message))), message...)
}

// readMessage takes memory as the bytes arrive, and not on the word of the length.
func readMessage(from io.Reader, limit int) ([]byte, error) {
	var size uint32
	if err := binary.Read(from, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if int(size) > limit {
		return nil, fmt.Errorf("%w: a message of %d bytes, where the limit is %d", Oversized, size, limit)
	}
	const usual = 64 << 10
	message := bytes.NewBuffer(make([]byte, 0, min(size, usual)+bytes.MinRead))
	_, err := io.CopyN(message, from, int64(size))
	return message.Bytes(), err
}

// exchange says one thing, and returns the like from the other end.
func exchange[T Greeting | Welcome](stream io.ReadWriter, mine T) (theirs T, err error) {
	data, err := cbor.Marshal(mine)
	if err != nil {
		return theirs, err
	}
	if _, err := stream.Write(appendMessage(nil, data)); err != nil {
		return theirs, err
	}
	if data, err = readMessage(stream, maxGreetingSize); err != nil {
		return theirs, err
	}
	if err := cbor.Unmarshal(data, &theirs); err != nil {
		return theirs, errors.Join(Malformed, err)
	}
	return theirs, nil
}
