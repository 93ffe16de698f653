// Package lab runs a whole Spinney network on one machine: a network namespace
// for each node, a veth for each link, and the real programs in native XDP. The
// namespaces have no way out. A lab needs root, and Linux 6.1 or later.
package lab

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

// probesPerSecond is what a whole lab may send, about a tenth of a core. A large
// lab probes each link less often.
const probesPerSecond = 8000

// Options are a lab's settings. The zero value serves.
type Options struct {
	Name          string               // by default a fresh one
	ProbeInterval time.Duration        // by default 10 ms, or longer in a large lab
	ProbeMisses   int                  // by default 3
	Geocast       *agent.GeocastConfig // turns it on; the lab makes a key if this has none
	// Join gives the nodes cables and a key. They make their own plans, and the one that the
	// lab is given only says how to cable them.
	Join     bool
	Seal     bool // with Join: every link
	Invite   bool // with Join: each node has a key of its own, for its prefixes. A leaf always has.
	Log      *slog.Logger
	Progress func(done, total int) // of Up; called from several goroutines
}

// A Lab is a running network. It is safe for concurrent use.
type Lab struct {
	options Options
	fabric  *fabric.Fabric
	tap     *loader.Tap
	key     netkey.Key // if the nodes join

	tracing sync.Mutex // since every trace sends from the same port

	// A change holds changing throughout, and shape while it adds or removes nodes and wires, or
	// changes the plan. So the lab can be watched while a change waits for the nodes.
	changing sync.Mutex
	shape    sync.RWMutex
	plan     *plan.Plan // nil once the lab is down
	nodes    map[string]*node
	wires    map[wireID]*wire
	wiring   map[*plan.Plan][]*wire // by a link's place in the graph
}

type node struct {
	host  *fabric.Host
	agent *agent.Agent
}

var errDown = errors.New("the lab is down")

// Up builds a lab, and returns once every link carries packets. If it fails or is
// cancelled, it leaves nothing behind.
func Up(ctx context.Context, p *plan.Plan, options Options) (_ *Lab, err error) {
	if err := privilege.Check("a lab", privilege.Lab); err != nil {
		return nil, err
	}
	if (options.Seal || options.Invite) && !options.Join {
		return nil, errors.New("only a lab whose nodes join can seal or invite")
	}
	budgeted := (2 * time.Duration(len(p.Graph.Links)) * time.Second / probesPerSecond).Round(time.Millisecond)
	options.ProbeInterval = cmp.Or(options.ProbeInterval, max(agent.DefaultProbeInterval, budgeted))
	options.ProbeMisses = cmp.Or(options.ProbeMisses, agent.DefaultProbeMisses)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.Geocast != nil && options.Geocast.Key == nil {
		options.Geocast = new(*options.Geocast)
		options.Geocast.Key = []byte(rand.Text())
	}
	l := &Lab{
		options: options,
		plan:    p,
		nodes:   map[string]*node{},
		wires:   map[wireID]*wire{},
		wiring:  map[*plan.Plan][]*wire{},
	}
	if options.Join {
		p = cabling(p)
		l.plan = p
		if l.key, err = keyFor(p); err != nil {
			return nil, err
		}
	}
	if l.tap, err = loader.NewTap(); err != nil {
		return nil, err
	}
	if l.fabric, err = fabric.New(options.Name); err != nil {
		l.tap.Close()
		return nil, err
	}
	if err = l.grow(ctx, p, options.Progress); err == nil {
		err = l.settleOn(ctx, p)
	}
	if err != nil {
		return nil, errors.Join(err, l.Down())
	}
	return l, nil
}

// Down removes the lab, and ends any process that still runs on one of its nodes.
func (l *Lab) Down() error {
	l.changing.Lock()
	defer l.changing.Unlock()
	if l.plan == nil {
		return nil
	}
	l.adopt(nil)
	err := l.prune()
	l.tap.Close()
	return errors.Join(err, l.fabric.Remove())
}

// Plan returns the plan in force, or nil once the lab is down. If the nodes have joined, it
// has their cables and addresses, and PlanAt gives their coordinates.
func (l *Lab) Plan() *plan.Plan {
	l.shape.RLock()
	defer l.shape.RUnlock()
	return l.plan
}

// find must be called with l.changing or l.shape held.
func (l *Lab) find(name string) (*node, error) {
	if l.plan == nil {
		return nil, errDown
	}
	_, err := l.plan.Graph.Find(name)
	return l.nodes[name], err
}

func (l *Lab) node(name string) (*node, error) {
	l.shape.RLock()
	defer l.shape.RUnlock()
	return l.find(name)
}
