package host

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
)

// startedHost runs an agent in a namespace of its own. Each reload changes its options.
func startedHost(t *testing.T) (*host, Options) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, f.Remove()) })
	machine, err := f.AddHost()
	fixture.Check(t, err)
	h, _ := newHost(t, epochs(t)[0])
	h.Agent.Log = slog.New(slog.DiscardHandler)
	h.Agent.Node = "0"
	h.Agent.Namespace = &machine.Namespace
	h.Links = Links{"1": {"eth1"}, "2": {"eth2"}}
	h.stopMetrics = func() {}
	h.pins, err = openPins(h.store)
	fixture.Check(t, err)
	t.Cleanup(func() {
		h.stop()
		fixture.Check(t, machine.Do(func() error { return unloadKernel(h.pins) }))
		h.pins.close()
	})
	given := h.Options
	next := given
	h.reloader.Load = func() (Options, error) {
		next.Version += "+"
		return next, nil
	}
	fixture.Check(t, h.startWith(given))
	return h, given
}

// The race detector judges this one.
func TestAReloadMayComeAsSoonAsTheHostListens(t *testing.T) {
	h, given := startedHost(t)
	for range 5 {
		ctx, end := context.WithCancel(t.Context())
		var group errgroup.Group
		group.Go(func() error {
			defer end()
			for {
				if _, err := ReloadCall.Do(ctx, string(h.store.Dir), rpc.None{}); !errors.Is(err, rpc.ErrNobody) {
					return err
				}
			}
		})
		fixture.Check(t, errors.Join(h.serve(ctx, given), group.Wait()))
	}
}

func TestAReloadAfterTheEndServesNoMetrics(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	fixture.Check(t, err)
	address := listener.Addr().String()
	fixture.Check(t, listener.Close())
	h, _ := newHost(t, nil)
	h.stopMetrics = func() {}
	h.reloader.Load = func() (Options, error) { return Options{Metrics: address}, nil }
	given := h.Options
	if _, err := h.reload(&given, func() {}); !errors.Is(err, errStopping) {
		t.Error(err)
	}
	defer h.stopMetrics()
	if conn, err := net.Dial("tcp", address); err == nil {
		_ = conn.Close()
		t.Error("they are served")
	}
}
