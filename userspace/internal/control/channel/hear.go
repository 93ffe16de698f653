package channel

import (
	"encoding/binary"
	"net"
	"time"

	"golang.org/x/time/rate"
)

func (e *Endpoint) sayHellos() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-e.ctx.Done():
			return
		case <-timer.C:
		case <-e.wake:
		}
		e.mu.Lock()
		hellos, next := e.discovery.poll(e.now())
		for _, h := range hellos {
			e.sayHello(h.to, h.hello)
		}
		e.mu.Unlock()
		timer.Reset(next - e.now())
	}
}

// sayHello must be called with e.mu held, so that hellos leave in the order of their numbers.
func (e *Endpoint) sayHello(path Path, h hello) {
	var own [6]byte
	if !path.IsUDP() {
		copy(own[:], e.interfaces[path.Ifindex].MAC)
	}
	e.send(path, kindHello, h.seal(e.credentials, own))
}

func (e *Endpoint) hearDatagram(path Path, data []byte) {
	switch {
	case len(data) < cookieSize:
		e.refuse(path, Malformed)
	case binary.NativeEndian.Uint64(data) != 0:
		e.refuse(path, e.whyUnknown(path))
	default:
		e.hearFrame(path, data[cookieSize:])
	}
}

// whyUnknown explains data or a probe from a sender that the programs do not know.
func (e *Endpoint) whyUnknown(path Path) Refusal {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.discovery.invites(e.now(), path) {
		return Early
	}
	return Uninvited
}

func (e *Endpoint) hearFrame(path Path, frame []byte) {
	kind, payload, err := parseFrame(frame)
	switch {
	case err != nil:
	case kind == kindHello:
		err = e.hearHello(path, payload)
	default:
		err = e.hearPacket(path, payload)
	}
	if err != nil {
		e.refuse(path, err)
	}
}

func (e *Endpoint) hearPacket(path Path, payload []byte) error {
	e.mu.Lock()
	invited := e.discovery.invites(e.now(), path)
	e.mu.Unlock()
	switch {
	case !invited:
		return Uninvited
	case !e.packets.deliver(path, payload):
		return Flood
	}
	return nil
}

func (e *Endpoint) hearHello(path Path, payload []byte) error {
	if e.ctx.Err() != nil {
		return nil // an answer would have the neighbour dial an agent that is about to go
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, named := e.interfaces[path.Ifindex]; !named && !path.IsUDP() {
		return Uninvited
	}
	if !e.helloBudget(path).Allow() {
		return Flood
	}
	h, shared, err := openHello(payload, e.credentials, path.MAC)
	if err != nil {
		return err
	}
	if path.IsUDP() && e.Called != nil {
		e.Called(path.Remote.Addr())
	}
	answer, dial, err := e.discovery.hear(e.now(), path, h)
	if answer != nil && e.answers.Allow() {
		e.sayHello(path, *answer)
	}
	if dial {
		e.running.Go(func() { e.dial(path, h.Instance, shared) })
	}
	return err
}

// helloBudget keeps a flood on one interface from hiding the neighbours on another. Those
// who are sought have one of their own, so that a flood does not hide them either.
func (e *Endpoint) helloBudget(path Path) *rate.Limiter {
	const udp, sought = 0, -1
	key := path.Ifindex
	if e.discovery.sought[addressOf(path)] != nil {
		key = sought
	} else if path.IsUDP() {
		key = udp
	}
	if e.hellos[key] == nil {
		e.hellos[key] = rate.NewLimiter(hellosPerSecond, hellosPerSecond)
	}
	return e.hellos[key]
}

func (e *Endpoint) refuse(path Path, why error) {
	if e.ctx.Err() == nil {
		e.refusals.count(why, func() string { return e.describe(path) })
	}
}

func (e *Endpoint) describe(path Path) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	if i, named := e.interfaces[path.Ifindex]; named && !path.IsUDP() {
		return net.HardwareAddr(path.MAC[:]).String() + " on " + i.Name
	}
	return path.String()
}
