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

	"github.com/spinney-net/spinney/internal/app/capture"
	"github.com/spinney-net/spinney/internal/control"
	"github.com/spinney-net/spinney/internal/lockfile"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

// Options are the flags of `spinney run`.
type Options struct {
	Dir      string
	PlanFile string
	Links    Links
	Metrics  string
	Version  string
	Agent    agent.Config
}

// The calls that a running host answers, with capture.Call.
const (
	StatusCall control.Call[control.None, Status] = "status"
	ApplyCall  control.Call[Change, Status]       = "apply"

	unloadCall control.Call[control.None, control.None] = "unload"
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
	store store

	mu            sync.Mutex
	agent         *agent.Agent // nil once it has stopped
	state         state
	active, other *planFile
}

var errStopping = errors.New("the agent is stopping")

// Explain rewords the error of a call that nobody answered.
func Explain(dir string, err error) error {
	if errors.Is(err, control.ErrNobody) {
		return fmt.Errorf("no agent is running on %s; start one with `spinney run`, or name its --state-dir (a lab's nodes answer to `spinney lab`)", dir)
	}
	return err
}

// Run makes the host forward, and looks after it until ctx ends or it is unloaded.
func Run(ctx context.Context, options Options) (err error) {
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
	h := &host{Options: options, store: store(lock.Name())}
	if err := h.choosePlans(); err != nil {
		return err
	}
	if err := h.chooseNode(); err != nil {
		return err
	}
	if options.Metrics != "" {
		stop, err := serveMetrics(options.Metrics, h.status)
		if err != nil {
			return err
		}
		defer stop()
	}
	pins, err := openPins(h.store)
	if err != nil {
		return err
	}
	defer pins.close()
	if err := h.start(pins); err != nil {
		return err
	}
	defer h.stop()
	return h.serve(ctx, pins)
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
		return nil, errors.Join(fmt.Errorf("%s is shared with other users; give the state a folder of its own", dir), lock.Close())
	}
	if err := errors.Join(lock.Chown(os.Geteuid(), -1), lock.Chmod(0o700)); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func (h *host) start(pins *pins) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.Agent.Pins = pins.path()
	h.Agent.Wiring = func(p *plan.Plan, link int) (agent.Cable, error) { return h.state.Links.cable(p, h.state.Node, link) }
	plans, first := agent.Plans{Active: h.active.Plan}, pins.empty()
	if h.other != nil {
		plans.Other = h.other.Plan
	}
	if h.agent, err = agent.Start(h.Agent, plans); err == nil {
		if err = h.store.save(h.state, h.active, h.other); err != nil {
			h.agent.Close()
			h.agent = nil
		}
	}
	if err != nil && first {
		err = errors.Join(err, unloadKernel(pins))
	}
	return err
}

func (h *host) serve(ctx context.Context, pins *pins) error {
	ctx, end := context.WithCancel(ctx)
	defer end()
	running, epoch, calls := h.agent, h.active.Epoch, http.NewServeMux()
	StatusCall.Handle(calls, func(context.Context, control.None) (Status, error) { return h.status() })
	ApplyCall.Handle(calls, func(_ context.Context, change Change) (Status, error) {
		defer debug.FreeOSMemory()
		if err := h.apply(change); err != nil {
			return Status{}, err
		}
		return h.status()
	})
	capture.Call.Handle(calls, func(ctx context.Context, _ string, send func(agent.Frame) error) error {
		return capture.Relay(ctx, running.Capture, send)
	})
	unloadCall.Handle(calls, func(context.Context, control.None) (control.None, error) {
		defer end()
		h.stop()
		return control.None{}, removeEverything(h.store, pins)
	})
	stop, err := control.Serve(string(h.store), calls)
	if err != nil {
		return err
	}
	defer stop()
	debug.FreeOSMemory() // loading takes more than running does
	h.Agent.Log.Info("forwarding", "node", h.Agent.Node, "epoch", epoch, "version", h.Version)
	tellSystemd("READY=1")
	<-ctx.Done()
	h.Agent.Log.Info("the agent stops")
	return nil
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
	if s.Version = h.Version; h.other != nil && h.state.Staged {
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
