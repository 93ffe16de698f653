// Package channel finds a node's neighbours, on Ethernet and over UDP, and keeps a channel
// to each: a QUIC connection on which both ends have proved that they hold the network's key.
package channel

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/vishvananda/netns"
	"golang.org/x/time/rate"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
)

// What an endpoint takes the time for, each second. A switch with 256 nodes that start
// together stays under it.
const (
	hellosPerSecond     = 2000 // on each interface
	answersPerSecond    = 500
	handshakesPerSecond = 300
)

// An Owner decides whom to admit, and gets what arrives. It is called from many goroutines.
type Owner interface {
	// Greet returns what to say of this end of a path.
	Greet(path Path) Greeting
	// Admit answers the neighbour's greeting or gives a reason to turn it away.
	Admit(c *Channel) (Welcome, error)
	// Opened, Received and Closed come in that order for each channel.
	Opened(c *Channel)
	Received(c *Channel, message []byte) error
	Closed(c *Channel, why error)
}

// A Config describes one node's endpoint.
type Config struct {
	// Called, if it is set, is told the address of a member that calls over UDP. It must not block.
	Called    func(netip.Addr)
	Key       netkey.Key
	Instance  uint64
	Namespace *netns.NsHandle
	// UDP is the address of UDP links, if there are to be any.
	UDP            netip.AddrPort
	IdleTimeout    time.Duration // of a channel; keep-alives come three times as often
	MaxMessageSize int
	Log            *slog.Logger
}

// An Interface is one on which neighbours are welcome.
type Interface struct {
	Name string
	MAC  net.HardwareAddr
}

// An Endpoint is a node's side of all its channels.
type Endpoint struct {
	Config
	owner       Owner
	credentials []*credential
	ethernet    *ethernetSocket
	udp         *udpSocket // or nil
	packets     *packets
	transport   *quic.Transport
	refusals    *tally
	answers     *rate.Limiter
	handshakes  *rate.Limiter

	started time.Time
	wake    chan struct{}
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	discovery  *discovery.Discovery
	interfaces map[int]Interface
	hellos     map[int]*rate.Limiter // by interface, and two more
}

// Open opens the sockets. Nothing is heard or sent before Start.
func Open(config Config) (_ *Endpoint, err error) {
	e := &Endpoint{
		Config:     config,
		refusals:   newTally(config.Log),
		answers:    rate.NewLimiter(answersPerSecond, answersPerSecond),
		handshakes: rate.NewLimiter(handshakesPerSecond, handshakesPerSecond),
		started:    time.Now(),
		wake:       make(chan struct{}, 1),
		discovery:  discovery.New(config.Instance),
		hellos:     map[int]*rate.Limiter{},
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.packets = newPackets(func(path Path, data []byte) { e.send(path, kindQUIC, data) })
	e.transport = &quic.Transport{
		Conn:                             e.packets,
		DisableVersionNegotiationPackets: true,
		ConnContext:                      e.limitHandshakes,
	}
	if e.credentials, err = credentialsOf(config.Key); err != nil {
		return nil, err
	}
	if err := namespace.Do(e.Namespace, e.openSockets); err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

func (e *Endpoint) openSockets() (err error) {
	if e.ethernet, err = openEthernet(); err != nil || !e.UDP.IsValid() {
		return err
	}
	e.udp, err = openUDP(e.UDP)
	return err
}

// Start begins to seek neighbours, and to answer them.
func (e *Endpoint) Start(owner Owner) error {
	e.owner = owner
	refused := func(caller net.Addr) { e.refusals.count(WrongKey, caller.String) }
	listener, err := e.transport.Listen(listeningConfig(e.credentials, refused), e.quicConfig())
	if err != nil {
		return err
	}
	e.running.Go(func() { e.accept(listener) })
	e.running.Go(e.sayHellos)
	e.running.Go(func() { e.ethernet.receive(e.hearFrame) })
	if e.udp != nil {
		e.running.Go(func() { e.udp.receive(e.hearDatagram) })
	}
	return nil
}

// Close tells the neighbours that the channels end.
func (e *Endpoint) Close() {
	const farewell = 20 * time.Millisecond
	e.stop()
	if e.owner != nil {
		time.Sleep(farewell)
	}
	if e.ethernet != nil {
		e.ethernet.close()
	}
	if e.udp != nil {
		e.udp.close()
	}
	_ = e.transport.Close()
	e.running.Wait()
}

// HasSecret reports whether the key still has the secret that a channel named.
func (e *Endpoint) HasSecret(name string) bool {
	return slices.ContainsFunc(e.credentials, func(c *credential) bool { return c.name == name })
}

// Seek says on which interfaces neighbours are welcome, and on which paths to look for them.
func (e *Endpoint) Seek(interfaces map[int]Interface, paths []Path) {
	e.change(func() {
		e.interfaces = interfaces
		maps.DeleteFunc(e.hellos, func(ifindex int, _ *rate.Limiter) bool {
			return ifindex > 0 && interfaces[ifindex].Name == ""
		})
		e.discovery.Seek(paths)
	})
}

// Hurry says hello at once on a path that is sought.
func (e *Endpoint) Hurry(path Path) { e.change(func() { e.discovery.Hurry(path) }) }

func (e *Endpoint) change(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// Refused returns how many frames and channels have been, by reason.
func (e *Endpoint) Refused() map[Refusal]uint64 {
	e.refusals.mu.Lock()
	defer e.refusals.mu.Unlock()
	return maps.Clone(e.refusals.counts)
}

// SendProbe sends what is for the neighbour's programs, and not for its agent.
func (e *Endpoint) SendProbe(path Path, cookie uint64, probe []byte) error {
	if path.IsUDP() {
		return e.sendDatagram(path, cookie, probe)
	}
	return e.ethernet.sendTo(path, bpf.EtherType, probe)
}

func (e *Endpoint) sendDatagram(path Path, cookie uint64, payload []byte) error {
	if e.udp == nil {
		return errors.New("this node has no UDP links")
	}
	return e.udp.sendTo(path, append(binary.NativeEndian.AppendUint64(nil, cookie), payload...))
}

func (e *Endpoint) now() time.Duration { return time.Since(e.started) }

// send reports no error: hellos are repeated, and QUIC repairs its own losses.
func (e *Endpoint) send(path Path, kind byte, payload []byte) {
	frame := frameOf(kind, payload)
	if path.IsUDP() {
		_ = e.sendDatagram(path, 0, frame)
	} else {
		_ = e.ethernet.sendTo(path, EtherType, frame)
	}
}
