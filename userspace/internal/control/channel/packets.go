package channel

import (
	"bytes"
	"net"
	"os"
	"sync"
	"time"
)

const packetBacklog = 256

// packets is the net.PacketConn on which QUIC runs. Its addresses are Paths.
type packets struct {
	send    func(Path, []byte)
	arrived chan packet
	done    chan struct{}
	end     func()
}

type packet struct {
	from Path
	data []byte
}

func newPackets(send func(Path, []byte)) *packets {
	p := &packets{send: send, arrived: make(chan packet, packetBacklog), done: make(chan struct{})}
	p.end = sync.OnceFunc(func() { close(p.done) })
	return p
}

// deliver reports whether there was room.
func (p *packets) deliver(from Path, data []byte) bool {
	select {
	case p.arrived <- packet{from, bytes.Clone(data)}:
		return true
	default:
		return false
	}
}

func (p *packets) ReadFrom(buffer []byte) (int, net.Addr, error) {
	select {
	case next := <-p.arrived:
		return copy(buffer, next.data), next.from, nil
	case <-p.done:
		return 0, nil, os.ErrDeadlineExceeded
	}
}

// WriteTo reports no error. A link that is down for a moment loses the packet, and QUIC
// sends it again.
func (p *packets) WriteTo(data []byte, to net.Addr) (int, error) {
	if path, ok := to.(Path); ok {
		p.send(path, data)
	}
	return len(data), nil
}

// SetReadDeadline ends all reading, which is the only use that QUIC has for it.
func (p *packets) SetReadDeadline(at time.Time) error {
	if !at.IsZero() {
		p.end()
	}
	return nil
}

func (p *packets) Close() error                     { return p.SetReadDeadline(time.Now()) }
func (p *packets) SetDeadline(at time.Time) error   { return p.SetReadDeadline(at) }
func (p *packets) SetWriteDeadline(time.Time) error { return nil }
func (p *packets) LocalAddr() net.Addr              { return Path{} }

// Without these two, QUIC warns that it cannot enlarge the buffers.
func (p *packets) SetReadBuffer(int) error  { return nil }
func (p *packets) SetWriteBuffer(int) error { return nil }
