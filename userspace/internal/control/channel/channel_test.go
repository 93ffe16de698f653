package channel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/random"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
)

// A party is an endpoint on the loopback of a namespace, and all that has happened to it.
type party struct {
	*Endpoint
	mu       sync.Mutex
	log      bytes.Buffer
	open     []*Channel
	closed   int
	messages [][]byte
}

func (p *party) with(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *party) Write(line []byte) (n int, err error) {
	p.with(func() { n, err = p.log.Write(line) })
	return n, err
}

func (p *party) Admit(*Channel) (Welcome, error) { return Welcome{}, nil }
func (p *party) TurnedAway(*Channel, string)     {}
func (p *party) Opened(c *Channel)               { p.with(func() { p.open = append(p.open, c) }) }
func (p *party) Closed(*Channel, error)          { p.with(func() { p.closed++ }) }

func (p *party) Received(_ *Channel, message []byte) error {
	p.with(func() { p.messages = append(p.messages, message) })
	if string(message) == "nonsense" {
		return errors.New("it is nonsense")
	}
	return nil
}

func (p *party) await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	fixture.Eventually(t, what, func() (ok bool) {
		p.with(func() { ok = holds() })
		return ok
	})
}

func (p *party) awaitRefused(t *testing.T, reason Refusal, count uint64) {
	t.Helper()
	fixture.Eventually(t, string(reason)+" is counted", func() bool { return p.Refused()[reason] >= count })
}

func at(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)
}

func newKey(t testing.TB) netkey.Key {
	key, err := netkey.New(netip.Prefix{}, netkey.DefaultMTU)
	fixture.Check(t, err)
	return key
}

func newCredentials(t testing.TB) []*credential {
	key := newKey(t)
	own, err := key.As("stranger")
	fixture.Check(t, err)
	credentials, err := credentialsOf(key, own)
	fixture.Check(t, err)
	return credentials
}

func newHost(t *testing.T) *fabric.Host {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, f.Remove()) })
	h, err := f.AddHost()
	fixture.Check(t, err)
	return h
}

func newParty(t *testing.T, h *fabric.Host, key netkey.Key, port uint16, prepare func(*party)) *party {
	p := &party{}
	var socket *datagram.UDP
	err := h.Do(func() (err error) {
		socket, err = datagram.OpenUDP(at(port))
		return err
	})
	fixture.Check(t, err)
	name := fmt.Sprint("port-", port)
	if key.Host != nil {
		name = key.Host.Certificate.Name
	}
	own, err := notary.New(key, name, "first boot")
	fixture.Check(t, err)
	p.Endpoint, err = Open(Config{
		Key: key, Notary: own, Instance: random.Number(), Namespace: &h.Namespace, Ports: []datagram.Port{socket}, IdleTimeout: time.Minute,
		MaxMessageSize: 1 << 20, Log: slog.New(slog.NewTextHandler(p, nil)),
	})
	fixture.Check(t, err)
	prepare(p)
	fixture.Check(t, p.Start(p))
	t.Cleanup(p.Close)
	return p
}

func listens(*party) {}

func seeks(p *party) { p.Seek(nil, []Path{{Remote: at(1000)}}) }

func TestBadFramesAreCountedAndChangeNothing(t *testing.T) {
	h := newHost(t)
	key := newKey(t)
	a := newParty(t, h, key, 1000, listens)
	b := newParty(t, h, key, 1001, seeks)
	b.await(t, "a channel opens", func() bool { return len(b.open) == 1 })

	socket, err := traffic.ListenUDP(h.Do, at(1002))
	fixture.Check(t, err)
	defer func() { _ = socket.Close() }()
	send := func(frame []byte) {
		_, err := socket.WriteToUDP(append(make([]byte, cookieSize), frame...), net.UDPAddrFromAddrPort(at(1000)))
		fixture.Check(t, err)
	}
	sendProbe := func() {
		_, err := socket.WriteToUDP(bytes.Repeat([]byte{1}, 2*cookieSize), net.UDPAddrFromAddrPort(at(1000)))
		fixture.Check(t, err)
	}
	strangers := newCredentials(t)
	genuine := sealHello(discovery.Hello{Instance: 7, Sequence: 1}, a.credentials, [6]byte{})
	forged := bytes.Clone(genuine)
	forged[15]++
	foreign := frameOf(kindHello, sealHello(discovery.Hello{Instance: 9, Sequence: 1}, strangers, [6]byte{}))

	send(frameOf(kindQUIC, make([]byte, maxPayload)))
	a.awaitRefused(t, Uninvited, 1)
	sendProbe()
	a.awaitRefused(t, Uninvited, 2)
	send(frameOf(kindHello, genuine))
	send(frameOf(kindHello, genuine))
	a.awaitRefused(t, Replayed, 1)
	sendProbe()
	a.awaitRefused(t, Early, 1)
	send(frameOf(kindHello, forged))
	send(foreign)
	a.awaitRefused(t, WrongKey, 2)
	send(foreign[:20])
	send(frameOf(kindHello, genuine[:40]))
	a.awaitRefused(t, Malformed, 2)
	send(frameOf(kindHello, make([]byte, maxPayload+1)))
	a.awaitRefused(t, Oversized, 1)
	for sent := 0; a.Refused()[Flood] == 0; sent++ {
		send(foreign)
		if sent > 1_000_000 {
			t.Fatal("a flood is never called one")
		}
	}

	b.open[0].Send([]byte("still here"))
	a.await(t, "the message comes", func() bool { return len(a.messages) == 1 })
	a.with(func() {
		if lines := strings.Count(a.log.String(), "\n"); len(a.open) != 1 || a.closed != 0 || lines < 6 || lines > 12 {
			t.Errorf("%d channels opened and %d closed, with the log\n%s", len(a.open), a.closed, &a.log)
		}
	})
}

func TestABadMessageEndsItsChannelAndAnotherOpens(t *testing.T) {
	h := newHost(t)
	key := newKey(t)
	a := newParty(t, h, key, 1000, listens)
	b := newParty(t, h, key, 1001, seeks)
	for i, c := range []struct {
		message []byte
		reason  Refusal
	}{{[]byte("nonsense"), Malformed}, {make([]byte, 1<<20+1), Oversized}} {
		b.await(t, "a channel opens", func() bool { return len(b.open) == i+1 })
		b.with(func() { b.open[i].Send(c.message) })
		a.awaitRefused(t, c.reason, 1)
	}
	b.await(t, "a channel opens", func() bool { return len(b.open) == 3 })
	b.with(func() { b.open[2].Send(make([]byte, 1<<20)) })
	a.await(t, "the largest message comes", func() bool { return len(a.messages) == 2 && len(a.messages[1]) == 1<<20 })
}

func TestAnAgentThatStopsInvitesNobody(t *testing.T) {
	a := newParty(t, newHost(t), newKey(t), 1000, listens)
	invites := func(port uint16) (invited bool) {
		from := Path{Remote: at(port)}
		a.hearFrame(from, frameOf(kindHello, sealHello(discovery.Hello{Instance: uint64(port)}, a.credentials, [6]byte{})))
		a.change(func() { invited = a.discovery.Invites(a.now(), from) })
		return invited
	}
	running := invites(1001)
	a.stop() // a farewell that lasts
	if stopping := invites(1002); !running || stopping {
		t.Errorf("it invites while it runs: %t, and while it stops: %t", running, stopping)
	}
}

func TestOnlyAFreshHelloNamesACaller(t *testing.T) {
	var callers []string
	a := newParty(t, newHost(t), newKey(t), 1000, func(p *party) {
		p.Called = func(from netip.Addr) { callers = append(callers, from.String()) }
	})
	say := func(from string, h discovery.Hello) {
		a.hearFrame(Path{Remote: netip.MustParseAddrPort(from)}, frameOf(kindHello, sealHello(h, a.credentials, [6]byte{})))
	}
	fresh := discovery.Hello{Instance: 2, Sequence: 1, Heard: a.Instance}
	say("127.0.0.2:1", fresh)
	say("127.0.0.3:1", fresh)
	say("[::1]:1", fresh)
	say("127.0.0.4:1", discovery.Hello{Instance: 4, Sequence: 1, Heard: 6})
	say("127.0.0.5:1", discovery.Hello{Instance: a.Instance, Sequence: 1, Heard: a.Instance})
	if !slices.Equal(callers, []string{"127.0.0.2"}) || a.Refused()[Replayed] != 2 {
		t.Errorf("the callers are %v, and it has refused %v", callers, a.Refused())
	}
}

// Hellos can be relayed, so they must not be what admits a neighbour.
func TestGenuineHellosWithoutTheKeyOpenNoChannel(t *testing.T) {
	for _, instance := range []uint64{1, math.MaxUint64} { // so that the impostor dials, and is dialled
		h := newHost(t)
		key := newKey(t)
		a := newParty(t, h, key, 1000, listens)
		newParty(t, h, newKey(t), 1001, func(p *party) {
			p.Instance = instance
			p.discovery = discovery.New(p.Instance)
			p.credentials[0].name = a.credentials[0].name
			p.credentials[0].helloKey = a.credentials[0].helloKey
			p.credentials[0].public = a.credentials[0].public
			seeks(p)
		})
		a.awaitRefused(t, BadCertificate, 1)
		a.with(func() {
			if len(a.open) != 0 {
				t.Error("a channel opened")
			}
		})
	}
}

func FuzzFrames(f *testing.F) {
	credentials := newCredentials(f)
	genuine := discovery.Hello{Instance: 1, Sequence: 2}
	f.Add(frameOf(kindHello, sealHello(genuine, credentials, [6]byte{})))
	f.Add(appendMessage(nil, []byte{0xa1, 2, 0x61, 'a'}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, payload, err := parseFrame(data); err == nil {
			if h, _, err := openHello(payload, credentials, [6]byte{}); err == nil && h != genuine {
				t.Errorf("%+v passes", h)
			}
		}
		_, _ = exchange(bytes.NewBuffer(bytes.Clone(data)), Greeting{})
		if message, err := readMessage(bytes.NewReader(data), 100); err == nil && len(message) != int(binary.BigEndian.Uint32(data)) {
			t.Errorf("%x gives %x", data, message)
		}
	})
}
