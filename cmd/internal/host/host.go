// Package host runs an agent as a service: it keeps the node's plans on disk and
// its programs pinned, answers commands, and serves metrics.
package host

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	"github.com/spinney-net/spinney/cmd/internal/capture"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/lockfile"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/userspace/agent"
)

// Options are the flags of `spinney run` and `spinney join`.
type Options struct {
	Dir      string
	PlanFile string
	Links    Links
	Join     *agent.Membership // in place of those two
	Metrics  string
	Version  string
	Agent    agent.Config
	// Unattended is for the service, which a half-copied plan file must not leave dead after a reboot.
	Unattended bool
	HostsFile  string // in which to keep the members' names, as an absolute path
}

// A Reloader reads the options again, whenever the host is signalled or asked to.
type Reloader struct {
	Signals <-chan os.Signal
	Load    func() (Options, error) // nil if they cannot change
}

// The calls that a running host answers, with capture.Call.
const (
	StatusCall  rpc.Call[rpc.None, Status] = "status"
	ApplyCall   rpc.Call[Change, Status]   = "apply"
	NetworkCall rpc.Call[rpc.None, []byte] = "network" // the active plan's file
	ReloadCall  rpc.Call[rpc.None, bool]   = "reload"  // whether anything had changed

	unloadCall rpc.Call[rpc.None, Unloaded] = "unload"
)

// A Status is a node's, with the epoch that it holds beside the active one.
type Status struct {
	agent.Status
	StagedEpoch   *uint16 `json:"staged_epoch"`
	PreviousEpoch *uint16 `json:"previous_epoch"`
	Version       string  `json:"version"`
}

type host struct {
	Options
	store    store
	pins     *pins
	reloader Reloader
	names    names

	// reloading is taken before mu. Options are changed under both, so either serves to read them.
	reloading   sync.Mutex
	stopMetrics func()
	failure     error // that ends the host

	mu    sync.Mutex
	agent *agent.Agent // nil once it has stopped
	// These are for a plan file.
	state         state
	active, other *planFile
}

var errStopping = errors.New("the agent is stopping")

// Explain rewords the error of a call that nobody answered.
func Explain(dir string, err error) error {
	if errors.Is(err, rpc.ErrNobody) {
		return fmt.Errorf("no agent is running on %s; start one with `spinney join` or `spinney run`, or name its --state-dir (a lab's nodes answer to `spinney lab`)", dir)
	}
	return err
}

// Run makes the host forward, and looks after it until ctx ends or it is unloaded.
func Run(ctx context.Context, options Options, reloader Reloader) (err error) {
	if err := privilege.Check("an agent", privilege.Agent); err != nil {
		return err
	}
	lock, err := claim(options.Dir)
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("another agent is running on %s", options.Dir)
	} else if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	h := &host{Options: options, store: storeIn(lock.Name()), reloader: reloader, stopMetrics: func() {}}
	if err := h.prepare(); err != nil {
		return err
	}
	if err := h.moveMetrics(options.Metrics); err != nil {
		return err
	}
	defer h.closeMetrics()
	if h.pins, err = openPins(h.store); err != nil {
		return err
	}
	defer h.pins.close()
	first := h.pins.empty()
	h.mu.Lock()
	err = h.start()
	h.mu.Unlock()
	if err != nil && first {
		err = errors.Join(err, unloadKernel(h.pins))
	}
	if err != nil {
		return err
	}
	defer h.stop()
	defer h.keepNames()()
	return h.serve(ctx, options)
}

// claim locks the state directory, and makes it root's alone.
func claim(dir string) (*os.File, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	lock, err := lockfile.Take(dir)
	if err != nil {
		return nil, err
	}
	// To close a folder such as /tmp would break the machine.
	if info, err := lock.Stat(); err != nil || info.Mode()&os.ModeSticky != 0 {
		err = fmt.Errorf("%s is shared with other users; give the state a folder of its own", dir)
		return nil, errors.Join(err, lock.Close())
	}
	if err := errors.Join(lock.Chown(os.Geteuid(), -1), lock.Chmod(0o700)); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// prepare settles what the options leave to the stored state.
func (h *host) prepare() error {
	if err := h.store.checkKind(h.Join != nil); err != nil {
		return err
	}
	if h.Join != nil {
		return h.chooseName()
	}
	if err := h.choosePlans(); err != nil {
		return err
	}
	return h.chooseNode()
}

// start must be called with h.mu held.
func (h *host) start() (err error) {
	h.Agent.Pins = h.pins.path()
	if h.Join == nil {
		return h.startPlanned()
	}
	membership := *h.Join
	membership.StateDir = string(h.store.Dir)
	h.agent, err = agent.Join(h.Agent, membership)
	return err
}

func (h *host) serve(ctx context.Context, given Options) error {
	ctx, end := context.WithCancel(ctx)
	defer end()
	log := given.Agent.Log // from the first call on, given is the reloads' own
	reload := func() (changed bool, err error) { return h.reload(&given, end) }
	stop, err := rpc.Serve(string(h.store.Dir), h.calls(reload, end))
	if err != nil {
		return err
	}
	defer stop()
	debug.FreeOSMemory() // loading takes more than running does
	if status, err := h.status(); err == nil {
		log.Info("forwarding", "node", status.Node, "ipv4", status.IPv4, "epoch", status.Epoch, "version", status.Version)
	}
	tellSystemd("READY=1")
	for {
		select {
		case <-h.reloader.Signals:
			_, _ = reload() // it logs what came of it
		case <-ctx.Done():
			log.Info("the agent stops")
			h.reloading.Lock()
			defer h.reloading.Unlock()
			return h.failure
		}
	}
}

func (h *host) calls(reload func() (bool, error), end func()) *http.ServeMux {
	calls := http.NewServeMux()
	h.handleRouting(calls)
	StatusCall.Handle(calls, func(context.Context, rpc.None) (Status, error) { return h.status() })
	NetworkCall.Handle(calls, func(context.Context, rpc.None) ([]byte, error) { return h.network() })
	ReloadCall.Handle(calls, func(context.Context, rpc.None) (bool, error) { return reload() })
	ApplyCall.Handle(calls, func(_ context.Context, change Change) (Status, error) {
		defer debug.FreeOSMemory()
		if err := h.apply(change); err != nil {
			return Status{}, err
		}
		return h.status()
	})
	capture.Call.Handle(calls, func(ctx context.Context, _ string, send func(agent.Frame) error) error {
		running, err := h.running()
		if err != nil {
			return err
		}
		return capture.Relay(ctx, running.Capture, send)
	})
	unloadCall.Handle(calls, func(ctx context.Context, _ rpc.None) (Unloaded, error) {
		defer end()
		return h.unload(ctx)
	})
	return calls
}

func (h *host) running() (*agent.Agent, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.agent == nil {
		return nil, errStopping
	}
	return h.agent, nil
}

func (h *host) network() ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.agent == nil:
		return nil, errStopping
	case h.Join == nil:
		return h.active.data, nil
	}
	p, err := h.agent.Network()
	if err != nil {
		return nil, err
	}
	return p.Marshal()
}

func (h *host) stop() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.agent != nil {
		h.agent.Close()
		h.agent = nil
	}
}

func (h *host) status() (s Status, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.agent == nil {
		return s, errStopping
	}
	s.Status, err = h.agent.Status()
	s.Version = h.Version
	h.names.addTo(&s.Status)
	if h.other != nil && h.state.Staged {
		s.StagedEpoch = &h.other.Epoch
	} else if h.other != nil {
		s.PreviousEpoch = &h.other.Epoch
	}
	return s, err
}

// tellSystemd is sd_notify(3).
func tellSystemd(news string) {
	if socket := os.Getenv("NOTIFY_SOCKET"); socket != "" {
		if conn, err := net.Dial("unixgram", socket); err == nil {
			_, _ = conn.Write([]byte(news))
			_ = conn.Close()
		}
	}
}
