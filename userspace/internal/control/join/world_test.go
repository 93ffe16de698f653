package join

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A world is hosts on cables, with no kernel and no sockets. It runs in a synctest bubble, so its
// minutes take no time.
type world struct {
	*testing.T
	key netkey.Key
	mu  sync.Mutex // guards all of the world, and is never held while a member is called
}

func inWorld(t *testing.T, test func(w *world)) {
	key, err := netkey.New(netip.Prefix{}, netkey.DefaultMTU)
	fixture.Check(t, err)
	synctest.Test(t, func(t *testing.T) { test(&world{T: t, key: key}) })
}

func (w *world) with(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// within fails unless a condition comes to hold.
func (w *world) within(limit time.Duration, what string, holds func() bool) {
	w.Helper()
	fixture.Check(w, poll.Until(w.Context(), limit, func() error {
		if !holds() {
			return errors.New("still waiting until " + what)
		}
		return nil
	}))
}

func (w *world) settle(hosts ...*host) {
	w.Helper()
	w.within(time.Minute, "they have settled", func() bool {
		return !slices.ContainsFunc(hosts, func(h *host) bool {
			s := h.member.Status()
			return !s.Settled || s.Nodes != len(hosts)
		})
	})
}

// A host plays the kernel and the endpoint for its member.
type host struct {
	*world
	settings Settings
	member   *Member
	log      bytes.Buffer
	cables   []*cable // its interfaces, from index 1

	owner    channel.Owner // nil while the agent is stopped
	events   chan node.Event
	applied  []node.Desired
	refusal  error         // of a new table
	stall    chan struct{} // Apply waits until it is closed
	routes   map[cidr.Key]bool
	lansDown map[netip.Prefix]string
	sent     func() // is called before a message leaves
}

func (w *world) hosts(names ...string) (hosts []*host) {
	for _, name := range names {
		hosts = append(hosts, &host{world: w, settings: Settings{Name: name, Key: w.key, Interfaces: []string{"eth*"}, StateDir: w.TempDir()}})
	}
	return hosts
}

// line makes hosts that are cabled in a row, and lets them settle.
func (w *world) line(names ...string) []*host {
	hosts := w.hosts(names...)
	for i := range hosts[1:] {
		w.connect(hosts[i], hosts[i+1])
	}
	for _, h := range hosts {
		h.start()
	}
	w.settle(hosts...)
	return hosts
}

func (h *host) tryToStart() error {
	h.with(func() {
		h.events = make(chan node.Event, 1)
		h.routes = map[cidr.Key]bool{}
	})
	config := node.Config{ProbeInterval: 10 * time.Millisecond, Log: slog.New(slog.NewTextHandler(h, nil))}
	own, err := notary.New(h.settings.Key, h.settings.Name, "first boot")
	fixture.Check(h, err)
	h.member = newMember(h.settings, config, own)
	h.Cleanup(h.member.Close)
	if err := h.member.recallLasting(); err != nil {
		h.member.endpoint = h // for Close
		return err
	}
	return h.member.start(h, h)
}

func (h *host) start() {
	h.Helper()
	fixture.Check(h, h.tryToStart())
}

func (h *host) restart() {
	h.Helper()
	h.member.Close()
	h.start()
}

func (h *host) Write(line []byte) (n int, err error) {
	h.with(func() { n, err = h.log.Write(line) })
	return n, err
}

func (h *host) hasLogged(text string) (found bool) {
	h.with(func() { found = strings.Contains(h.log.String(), text) })
	return found
}

func (h *host) says(text string) bool {
	return strings.Contains(strings.Join(h.member.Status().Troubles, "\n"), text)
}

func (h *host) desired() (d node.Desired) {
	h.with(func() { d = h.lastApplied() })
	return d
}

func (h *host) lastApplied() node.Desired {
	if len(h.applied) == 0 {
		return node.Desired{}
	}
	return h.applied[len(h.applied)-1]
}

func (h *host) Apply(d node.Desired) (err error) {
	var stall chan struct{}
	h.with(func() { stall = h.stall })
	if stall != nil {
		<-stall
	}
	h.with(func() {
		if before := h.lastApplied(); d.Other != nil && d.Other != before.Other && d.Other != before.Active {
			err = h.refusal
		}
		if err == nil {
			h.applied = append(h.applied, d)
			h.probe()
			for _, c := range h.cables {
				c.far(h).probe()
			}
		}
	})
	return err
}

// probe finds a link live if the far kernel has it too.
func (h *host) probe() {
	sightings := map[ids.Link]node.Sighting{}
	for id, spec := range h.lastApplied().Links {
		c := h.cables[spec.Interface[len("eth")]-'1']
		theirs := c.far(h).lastApplied()
		if _, known := theirs.Links[id]; known {
			s := node.Sighting{Live: true, Holds: [2]uint64{theirs.Active.Digest}}
			if theirs.Other != nil {
				s.Holds[1] = theirs.Other.Digest
			}
			sightings[id] = s
		}
	}
	select {
	case <-h.events:
	default:
	}
	if h.events != nil {
		h.events <- node.Event{Links: sightings}
	}
}

func (h *host) Events() <-chan node.Event { return h.events }

func (h *host) NewDirectory(self ids.Host) *directory.Directory {
	return directory.New(directory.Config{
		Policy: directory.Policy{MaxPrefixes: 100}, Self: self, Kernel: h, MaxSets: 100, Chosen: func() {},
		Route: func(key cidr.Key, wanted bool) { h.with(func() { h.routes[key] = wanted }) },
	})
}

func (h *host) routesTo(prefix netip.Prefix) (routed bool) {
	h.with(func() { routed = h.routes[cidr.Of(prefix)] })
	return routed
}

func (h *host) Interfaces() (map[int]node.Interface, error) {
	all := map[int]node.Interface{100: {Name: "lo"}, 101: {Name: edge.HostInterface, Ethernet: true}}
	for i := range h.cables {
		all[i+1] = node.Interface{Name: fmt.Sprint("eth", i+1), Ethernet: true, Carrier: true}
	}
	return all, nil
}

func (h *host) Examine(routes.LANs, []netip.Prefix) (found routes.Findings) {
	h.with(func() { found.Down = h.lansDown })
	return found
}

func (h *host) Start(owner channel.Owner) error {
	h.with(func() { h.owner = owner })
	return nil
}

func (h *host) Close() {
	h.with(func() { h.owner = nil })
	for _, c := range h.cables {
		c.hangUp()
	}
}

func (*host) Put(netip.Prefix, uint32) error                            { return nil }
func (*host) Delete(netip.Prefix)                                       {}
func (*host) RoutesAreBusy() bool                                       { return false }
func (*host) HearAdvertisement([]byte)                                  {}
func (*host) SetUp(int) error                                           { return nil }
func (*host) Import(uint32, *pace.Brake, func(map[cidr.Key]bool)) error { return nil }
func (*host) Local() routes.Local                                       { return nil }
func (*host) ForwardingCure(bool) string                                { return "" }
func (*host) Seek(map[int]channel.Interface, []channel.Target)          {}
func (*host) Status() (node.Status, error)                              { return node.Status{}, nil }
func (*host) Follow(string, int) error                                  { return nil }
func (*host) Obstacle(channel.Target) error                             { return nil }
func (*host) Punch(channel.Target)                                      {}
func (*host) Renew(*channel.Channel)                                    {}
func (*host) Hurry(channel.Target)                                      {}
func (*host) WithKeys(ids.Link, func(links.Keys)) bool                  { return false }
func (*host) Outsiders() []channel.Outsider                             { return nil }
func (*host) HasSecret(string) bool                                     { return true }
func (*host) Refused() map[channel.Refusal]uint64                       { return nil }

// A cable has a channel whenever both ends will.
type cable struct {
	*world
	ends [2]*host
	end  context.CancelFunc // of its channel
}

func (w *world) connect(a, b *host) {
	c := &cable{world: w, ends: [2]*host{a, b}, end: func() {}}
	a.cables = append(a.cables, c)
	b.cables = append(b.cables, c)
	go func() {
		for sleep(w.Context(), 100*time.Millisecond) {
			c.serve()
		}
	}()
}

func (c *cable) far(from *host) *host { return c.ends[1-slices.Index(c.ends[:], from)] }

func (c *cable) hangUp() { c.with(func() { c.end() }) }

// A pipe leads to one end of a channel.
type pipe struct {
	from     *host
	messages chan []byte
	end      context.CancelFunc
}

func (p pipe) Close(string) { p.end() }

func (pipe) Export([]byte) (secret [64]byte, err error) { return secret, errors.ErrUnsupported }

func (p pipe) Send(message []byte) {
	if p.from.sent != nil {
		p.from.sent()
	}
	select {
	case p.messages <- message:
	default:
		p.end()
	}
}

// serve makes a channel, and returns once that has closed.
func (c *cable) serve() {
	ctx, end := context.WithCancel(c.Context())
	defer end()
	var (
		owners       [2]channel.Owner
		channels     [2]*channel.Channel
		certificates [2]*identity.Certificate
	)
	c.with(func() {
		c.end = end
		for side, h := range c.ends {
			if owners[side] = h.owner; h.owner == nil {
				return
			}
			index := slices.Index(h.cables, c) + 1
			p := h.member.protocol
			certificates[side] = p.Notary.Certificate()
			channels[side] = &channel.Channel{
				Path: channel.Path{Ifindex: index},
				Mine: channel.Greeting{Host: p.Self, Name: p.Name, Instance: p.Instance, Interface: fmt.Sprint("eth", index)},
				Pipe: pipe{h, make(chan []byte, 1000), end},
			}
		}
	})
	if owners[0] == nil || owners[1] == nil {
		return
	}
	for side, own := range channels {
		own.Theirs = channels[1-side].Mine
		own.Certificate = certificates[1-side]
		if _, err := owners[side].Admit(own); err != nil {
			return
		}
	}
	var readers sync.WaitGroup
	for side, own := range channels {
		readers.Go(func() {
			owners[side].Opened(own)
			for ctx.Err() == nil {
				select {
				case <-ctx.Done():
				case message := <-channels[1-side].Pipe.(pipe).messages:
					fixture.Check(c, owners[side].Received(own, message))
				}
			}
			owners[side].Closed(own, ctx.Err())
		})
	}
	readers.Wait()
}
