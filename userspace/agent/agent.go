// Package agent runs one node: it puts the node's table into the kernel, keeps
// the programs on its interfaces, and tells them which links are up. It never
// touches a packet, and a process can run many agents.
package agent

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"github.com/vishvananda/netns"

	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/control/join"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Unless the Config says otherwise, a link is down after three probes in a row,
// 10 ms apart, have had no echo.
const (
	DefaultProbeInterval = 10 * time.Millisecond
	DefaultProbeMisses   = 3
)

// HostInterface is the ordinary interface through which a host uses the network.
const HostInterface = edge.HostInterface

// IsOwnInterface reports whether a name is one that an agent gives to an interface of its making.
func IsOwnInterface(name string) bool { return edge.IsOwn(name) }

// A Mode is where in the kernel the programs run.
type Mode string

// The modes.
const (
	Auto    Mode = "auto"    // native on each interface that can, and generic on the rest
	Native  Mode = "native"  // in the driver
	Generic Mode = "generic" // after it: works anywhere, several times slower
	Mixed   Mode = "mixed"   // in a Status: native on some links, and generic on others
)

// A Config says which node to be, and where.
type Config struct {
	Node string
	// Wiring returns the cable for a link of a plan, by its place in the graph.
	Wiring func(p *plan.Plan, link int) (Cable, error)

	// The rest is optional.
	Namespace     *netns.NsHandle
	Pins          string // a folder in a BPF file system; with one, forwarding outlives the agent
	Tap           *loader.Tap
	Mode          Mode
	Displace      bool // another XDP program from the node's interfaces
	EthernetOnly  bool // no plan will give it a UDP link, so it loads less
	HostMTU       int  // in place of the plan's
	ProbeInterval time.Duration
	ProbeMisses   int
	Routing       Routing
	Geocast       *GeocastConfig
	Version       string // that a joined node gives to those who ask
	Log           *slog.Logger
}

// An Agent is a running node.
type Agent struct {
	Config
	node   *node.Node
	member *join.Member // nil with a plan file

	// These are for a plan file.
	changing      sync.Mutex
	active, other prepared
}

func newAgent(config Config) *Agent {
	config.Mode = cmp.Or(config.Mode, Auto)
	config.ProbeInterval = cmp.Or(config.ProbeInterval, DefaultProbeInterval)
	config.ProbeMisses = cmp.Or(config.ProbeMisses, DefaultProbeMisses)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	return &Agent{Config: config}
}

func (c Config) forNode() node.Config {
	return node.Config{
		ID:            wire.IDOf(c.Node),
		Namespace:     c.Namespace,
		Pins:          c.Pins,
		Tap:           c.Tap,
		Generic:       c.Mode == Generic,
		MayFallBack:   c.Mode == Auto,
		Displace:      c.Displace,
		EthernetOnly:  c.EthernetOnly,
		ProbeInterval: c.ProbeInterval,
		ProbeMisses:   c.ProbeMisses,
		Routing:       c.Routing.forNode(),
		Geocast:       c.Geocast.forNode(),
		Log:           c.Log,
	}
}

// Close stops the agent. A node with pins goes on forwarding, with its links as
// they last were. One without stops.
func (a *Agent) Close() {
	if a.member != nil {
		a.member.Close()
	}
	a.node.Close()
}

// RemoveEdge deletes the host's interface, with its addresses and routes, from
// the calling thread's namespace. It leaves one that a node still uses.
func RemoveEdge() error { return edge.Remove() }
