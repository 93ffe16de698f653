package channel

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/spinney-net/spinney/internal/random"
)

func (e *Endpoint) quicConfig() *quic.Config {
	return &quic.Config{
		Versions:                []quic.Version{quic.Version1},
		HandshakeIdleTimeout:    e.handshakeTimeout(),
		MaxIdleTimeout:          e.IdleTimeout,
		KeepAlivePeriod:         e.IdleTimeout / 3,
		MaxIncomingStreams:      1,
		MaxIncomingUniStreams:   -1,
		InitialPacketSize:       maxPayload,
		DisablePathMTUDiscovery: true,
	}
}

func (e *Endpoint) handshakeTimeout() time.Duration { return e.IdleTimeout / 5 }

func (e *Endpoint) limitHandshakes(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	if !e.handshakes.Allow() {
		e.refusals.count(Flood, client.RemoteAddr.String)
		return nil, Flood
	}
	return ctx, nil
}

func (e *Endpoint) dial(path Path, instance uint64, shared *credential) {
	c, err := e.connect(path, shared)
	e.change(func() { e.discovery.Dialled(path, instance) })
	if err != nil {
		e.refuse(path, reasonOf(err))
		return
	}
	e.serve(c)
}

func (e *Endpoint) connect(path Path, shared *credential) (*session, error) {
	if !e.handshakes.Allow() {
		return nil, Flood
	}
	conn, err := e.transport.Dial(e.ctx, path, shared.diallingConfig(), e.quicConfig())
	if err != nil {
		return nil, err
	}
	return e.introduce(conn, shared.name, true)
}

func (e *Endpoint) accept(listener *quic.Listener) {
	for {
		conn, err := listener.Accept(e.ctx)
		if err != nil {
			return
		}
		e.running.Go(func() {
			c, err := e.introduce(conn, conn.ConnectionState().TLS.ServerName, false)
			if err != nil {
				e.refuse(conn.RemoteAddr().(Path), reasonOf(err))
				return
			}
			e.serve(c)
		})
	}
}

// A session is a channel as the endpoint serves it.
type session struct {
	*Channel
	pipe *quicPipe
}

// introduce makes a channel of a connection, if both ends will have it.
func (e *Endpoint) introduce(conn *quic.Conn, secret string, dialled bool) (c *session, err error) {
	pipe := &quicPipe{conn: conn, limit: e.MaxMessageSize, wake: make(chan struct{}, 1)}
	c = &session{Channel: &Channel{Path: conn.RemoteAddr().(Path), Secret: secret, Pipe: pipe}, pipe: pipe}
	tooSlow := time.AfterFunc(2*e.handshakeTimeout(), func() { c.Close("it did not greet") })
	defer tooSlow.Stop()
	if dialled {
		pipe.stream, err = conn.OpenStream()
	} else {
		pipe.stream, err = conn.AcceptStream(e.ctx)
	}
	if err == nil {
		err = e.greet(c, dialled)
	}
	if err != nil {
		c.Close(err.Error())
		return nil, err
	}
	e.refusals.forgive(e.describe(c.Path))
	e.change(func() { e.discovery.Opened(c.Path, c.Theirs.Instance, c.id) })
	return c, nil
}

func (e *Endpoint) greet(c *session, dialled bool) (err error) {
	if c.Certificate, err = e.certify(c.pipe.conn.ConnectionState().TLS); err != nil {
		return refuseCertificate(c.pipe.stream, err)
	}
	c.Mine = Greeting{
		Host:      e.Notary.Host(),
		Name:      e.Notary.Certificate().Name,
		Boot:      e.Notary.Author().Boot,
		Interface: e.interfaceOf(c.Path),
		Instance:  e.Instance,
		Channel:   random.Number(),
	}
	if c.Theirs, err = exchange(c.pipe.stream, c.Mine); err != nil {
		return asPeerRefusal(err)
	}
	if c.Theirs.Refusal != "" {
		return peerRefusal{c.Theirs.Refusal}
	}
	if err := c.Theirs.isOf(c.Certificate); err != nil {
		return fmt.Errorf("%w: %w", BadCertificate, err)
	}
	c.id = c.Theirs.Channel
	if dialled {
		c.id = c.Mine.Channel
	}
	if c.Given, err = e.owner.Admit(c.Channel); err != nil {
		return fmt.Errorf("%w: %w", TurnedAway, err)
	}
	c.Got, err = exchange(c.pipe.stream, c.Given)
	if err == nil {
		return nil
	}
	if why, refused := strings.CutPrefix(reasonOf(err).Error(), string(TurnedAway)+": "); refused {
		e.owner.TurnedAway(c.Channel, why)
	}
	return asPeerRefusal(err)
}

// serve passes the channel's messages to the owner until it closes.
func (e *Endpoint) serve(c *session) {
	defer context.AfterFunc(e.ctx, func() { c.Close("its agent stops") })()
	e.running.Go(c.pipe.write)
	e.owner.Opened(c.Channel)
	err := e.read(c)
	if _, refused := errors.AsType[Refusal](err); refused {
		e.refuse(c.Path, err)
	}
	c.Close(err.Error())
	e.change(func() { e.discovery.Closed(c.Path, c.Theirs.Instance, c.id) })
	e.owner.Closed(c.Channel, reasonOf(err))
}

func (e *Endpoint) read(c *session) error {
	for {
		message, err := readMessage(c.pipe.stream, c.pipe.limit)
		if err != nil {
			return err
		}
		if err := e.owner.Received(c.Channel, message); err != nil {
			return fmt.Errorf("%w: %w", Malformed, err)
		}
	}
}

// ErrSilence ends a channel whose far end has gone without a word.
var ErrSilence = errors.New("nothing has been heard on it")

// reasonOf leaves QUIC's codes out of an error.
func reasonOf(err error) error {
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok {
		return errors.New(closed.ErrorMessage)
	}
	if errors.Is(err, errReleased) {
		return errReleased
	}
	if _, idle := errors.AsType[*quic.IdleTimeoutError](err); idle {
		return ErrSilence
	}
	return err
}
