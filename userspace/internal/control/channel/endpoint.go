// Package channel finds a node's neighbours, on Ethernet and over UDP, and keeps a channel
// to each: a QUIC connection on which both ends have proved who they are.
package channel

import (
	"context"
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

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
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
	// Admit answers the neighbour's greeting or gives a reason to turn it away.
	Admit(c *Channel) (Welcome, error)
	// TurnedAway gives the reason of a neighbour that has not admitted this end.
	TurnedAway(c *Channel, why string)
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
	Notary    *notary.Notary
	Instance  uint64
	Namespace *netns.NsHandle
	// Ports are where its UDP links end. All that is of one link goes through one port, so that a NAT treats
	// its data, probes and channel alike. It calls from the first. The endpoint closes them.
	Ports          []datagram.Port
	Uplink         string        // that the ports keep to, if any. Then it has no Ethernet.
	Listens        bool          // at the first port, so that others choose which of the host's addresses they call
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
	ethernet    *datagram.Ethernet
	steering    *steering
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

// Open opens the socket for Ethernet. Nothing is heard or sent before Start.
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
	e.steering = &steering{}
	if len(e.Ports) > 0 && !e.Listens {
		e.steering.calling = e.Ports[0].Number()
	}
	e.discovery.HasSecondPort = len(e.Ports) > 1
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.packets = newPackets(func(path Path, data []byte) { e.send(path, kindQUIC, data) })
	e.transport = &quic.Transport{
		Conn:                             e.packets,
		DisableVersionNegotiationPackets: true,
		ConnContext:                      e.limitHandshakes,
	}
	e.credentials, err = credentialsOf(config.Key, config.Notary.Own)
	if err == nil {
		err = namespace.Do(e.Namespace, e.openSockets)
	}
	if err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

func (e *Endpoint) openSockets() (err error) {
	if len(e.Ports) > 0 {
		if e.steering.routes, err = underlay.Open(); err != nil {
			return err
		}
	}
	if e.Uplink == "" {
		e.ethernet, err = datagram.OpenEthernet(EtherType)
	}
	return err
}

// Start begins to seek neighbours, and to answer them.
func (e *Endpoint) Start(owner Owner) error {
	e.owner = owner
	listener, err := e.transport.Listen(listeningConfig(e.credentials, e.refuse), e.quicConfig())
	if err != nil {
		return err
	}
	e.running.Go(func() { e.accept(listener) })
	e.running.Go(e.sayHellos)
	if e.ethernet != nil {
		e.running.Go(func() { e.ethernet.Receive(e.hearFrame) })
	}
	for _, port := range e.Ports {
		e.running.Go(func() { port.Receive(e.hearDatagram) })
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
		e.ethernet.Close()
	}
	for _, port := range e.Ports {
		port.Close()
	}
	_ = e.transport.Close()
	e.running.Wait()
	e.steering.close()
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

// Renew seeks another channel in place of one, which stays open until then.
func (e *Endpoint) Renew(c *Channel) {
	e.change(func() { e.discovery.Closed(c.Path, c.Theirs.Instance, c.id) })
}

func (e *Endpoint) change(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
	pace.Nudge(e.wake)
}

// Refused returns how many frames and channels have been, by reason.
func (e *Endpoint) Refused() map[Refusal]uint64 {
	e.refusals.mu.Lock()
	defer e.refusals.mu.Unlock()
	return maps.Clone(e.refusals.counts)
}

// Outsiders lists those that have lately been kept out for their keys, or keep this host out for its own.
func (e *Endpoint) Outsiders() []Outsider { return e.refusals.latestOutsiders() }

func (e *Endpoint) now() time.Duration { return time.Since(e.started) }

// send reports no error: hellos are repeated, and QUIC repairs its own losses.
func (e *Endpoint) send(path Path, kind byte, payload []byte) {
	frame := frameOf(kind, payload)
	if !path.IsUDP() {
		_ = e.ethernet.Send(path, EtherType, frame)
	} else if port, path, err := e.depart(path); err == nil {
		_ = port.Send(path, 0, frame)
	}
}

// Punch opens the NAT that this host is behind, for a far end.
func (e *Endpoint) Punch(path Path) {
	if port, path, err := e.depart(path); err == nil {
		port.Punch(path)
	}
}

var errNoPort = errors.New("this host has no port for UDP links")

// depart finds the port by which a datagram leaves, and completes its path.
func (e *Endpoint) depart(path Path) (datagram.Port, Path, error) {
	for _, port := range e.Ports {
		if path.Local.Port() == 0 || path.Local.Port() == port.Number() {
			path, err := e.steering.steer(e.Uplink, path)
			return port, path, err
		}
	}
	return nil, path, errNoPort
}
