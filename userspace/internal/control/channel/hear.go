package channel

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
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
		hellos, next := e.discovery.Poll(e.now())
		for _, h := range hellos {
			if h.Second {
				h.To.Local = netip.AddrPortFrom(netip.Addr{}, e.Ports[1].Number())
			}
			e.sayHello(h.To, h.Hello)
		}
		e.mu.Unlock()
		timer.Reset(next - e.now())
	}
}

// sayHello must be called with e.mu held, so that hellos leave in the order of their numbers.
func (e *Endpoint) sayHello(path Path, h discovery.Hello) {
	var own [6]byte
	if !path.IsUDP() {
		copy(own[:], e.interfaces[path.Ifindex].MAC)
	}
	e.send(path, kindHello, sealHello(h, e.credentials, own))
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
	if e.discovery.Invites(e.now(), path) {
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
	invited := e.discovery.Invites(e.now(), path)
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
	if err != nil || h.Instance == e.Instance { // two of this host's interfaces may share a switch
		return err
	}
	if _, _, err := e.depart(path); path.IsUDP() && errors.Is(err, underlay.ErrNoRoute) {
		return nil // a handshake that cannot be answered would hold up one that can
	}
	reaction, err := e.discovery.Hear(e.now(), path, h)
	switch {
	case errors.Is(err, discovery.ErrReplayed):
		return Replayed
	case err != nil:
		return Flood
	}
	// A hello that names this agent is no recording of one to another. An IPv6 caller is believed
	// before that, since only IPv4 can send the answer by its interface whatever the routes say.
	if e.Called != nil && path.IsUDP() && (h.Heard == e.Instance || path.Remote.Addr().Is6()) {
		e.Called(path.Remote.Addr())
	}
	if reaction.Answer != nil && e.answers.Allow() {
		e.sayHello(path, *reaction.Answer)
	}
	if reaction.Dial {
		e.running.Go(func() { e.dial(path, h.Instance, shared) })
	}
	return nil
}

// helloBudget keeps a flood on one interface from hiding the neighbours on another. Those
// who are sought have one of their own, so that a flood does not hide them either.
func (e *Endpoint) helloBudget(path Path) *rate.Limiter {
	const udp, sought = 0, -1
	key := path.Ifindex
	if e.discovery.Seeks(path) {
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
	if name := e.interfaceOf(path); name != "" && !path.IsUDP() {
		return net.HardwareAddr(path.MAC[:]).String() + " on " + name
	}
	return path.String()
}

// interfaceOf returns "" for a UDP path that keeps to no uplink.
func (e *Endpoint) interfaceOf(path Path) string {
	if path.IsUDP() {
		return e.Uplink
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.interfaces[path.Ifindex].Name
}
