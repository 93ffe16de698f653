package host

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"

	"github.com/spinney-net/spinney/internal/netkey"
)

// reload replaces the agent if the options have changed. That loses no packet, as no restart
// does. Options that do not work leave the host as it was; if even that fails, it ends.
func (h *host) reload(given *Options, end func()) (changed bool, err error) {
	h.reloading.Lock()
	defer h.reloading.Unlock()
	log := given.Agent.Log
	next, err := h.reread(*given)
	if err == nil && reflect.DeepEqual(next, *given) {
		log.Info("the settings have not changed")
		return false, nil
	}
	if err == nil {
		err = h.restart(*given, next)
	}
	if h.failure != nil {
		end()
	}
	if err != nil {
		log.Error("the new settings are refused, and the old ones stand", "error", err)
		return false, err
	}
	*given = next
	log.Info("the new settings are in force")
	debug.FreeOSMemory()
	return true, nil
}

func (h *host) reread(given Options) (Options, error) {
	if h.reloader.Load == nil {
		return given, errors.New("this agent was started without --config, so it has nothing to read again")
	}
	next, err := h.reloader.Load()
	if err != nil {
		return next, err
	}
	next.Agent.Log = given.Agent.Log
	if next.Dir != given.Dir {
		return next, errors.New("the state directory cannot change while the agent runs")
	}
	if given.Join != nil && next.Join != nil {
		return next, h.checkNextKey(given.Join.Key, next.Join.Key)
	}
	return next, h.store.checkKind(next.Join != nil)
}

func (h *host) checkNextKey(inUse, next []byte) error {
	old, errOld := netkey.Parse(inUse)
	key, err := netkey.Parse(next)
	if err := cmp.Or(errOld, err, old.CheckSuccessor(key)); err != nil || old.Host != nil || key.Host == nil {
		return err
	}
	if s, _ := h.status(); s.NetworkStatus != nil && len(s.Key.Unsigned) > 0 {
		return fmt.Errorf("with a key of its own this host would lose %q, which runs an earlier release or lies behind one; upgrade every host first",
			s.Key.Unsigned[0])
	}
	return nil
}

func (h *host) restart(old, next Options) error {
	if _, err := h.running(); err != nil {
		return err
	}
	if next.Metrics != old.Metrics {
		if err := h.moveMetrics(next.Metrics); err != nil {
			return errors.Join(err, h.moveMetrics(old.Metrics))
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.agent == nil {
		return errStopping
	}
	h.agent.Close()
	h.agent = nil
	err := h.startWith(next)
	if err == nil {
		return nil
	}
	if again := h.startWith(old); again != nil {
		h.failure = fmt.Errorf("going back to the old settings: %w", again)
	}
	if next.Metrics != old.Metrics {
		err = errors.Join(err, h.moveMetrics(old.Metrics))
	}
	return err
}

func (h *host) startWith(options Options) error {
	h.Options = options
	if err := h.prepare(); err != nil {
		return err
	}
	return h.start()
}

// closeMetrics waits for any reload that has outlasted its call, and may be moving them.
func (h *host) closeMetrics() {
	h.reloading.Lock()
	defer h.reloading.Unlock()
	h.stopMetrics()
}

// moveMetrics serves them at an address, or nowhere if it is empty.
func (h *host) moveMetrics(address string) error {
	h.stopMetrics()
	h.stopMetrics = func() {}
	if address == "" {
		return nil
	}
	stop, err := serveMetrics(address, h.status)
	if err == nil {
		h.stopMetrics = stop
	}
	return err
}
