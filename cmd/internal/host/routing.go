package host

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"runtime/debug"
	"slices"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/agent"
)

// The calls about prefixes, paths and members.
const (
	RoutesCall   rpc.Stream[rpc.None, []agent.Route] = "routes" // an empty batch ends them
	AnnounceCall rpc.Call[[]netip.Prefix, rpc.None]  = "announce"
	BackupCall   rpc.Call[[]netip.Prefix, []string]  = "announce-backups" // warnings
	WithdrawCall rpc.Call[[]netip.Prefix, []string]  = "withdraw"         // warnings
	DrainCall    rpc.Call[bool, rpc.None]            = "drain"
	SurveyCall   rpc.Call[string, agent.Picture]     = "survey" // takes a node to forget, or ""
	RevokeCall   rpc.Call[[]byte, agent.Revoked]     = "revoke"
)

func (h *host) handleRouting(calls *http.ServeMux) {
	RoutesCall.Handle(calls, func(_ context.Context, _ rpc.None, send func([]agent.Route) error) error {
		return h.with(func(a *agent.Agent) error { return sendRoutes(a, send) })
	})
	AnnounceCall.Handle(calls, func(_ context.Context, prefixes []netip.Prefix) (none rpc.None, err error) {
		return none, h.withoutReloads(func(a *agent.Agent) error { return a.AddPrefixes(prefixes...) })
	})
	BackupCall.Handle(calls, func(_ context.Context, prefixes []netip.Prefix) (warnings []string, err error) {
		err = h.withoutReloads(func(a *agent.Agent) error {
			for _, prefix := range prefixes {
				if h.Join != nil && slices.Contains(h.Join.Prefixes, prefix) {
					warnings = append(warnings,
						fmt.Sprintf("%s is in the agent's settings, and will be no backup when it next starts", prefix))
				}
			}
			return a.AddBackups(prefixes...)
		})
		return warnings, err
	})
	WithdrawCall.Handle(calls, func(_ context.Context, prefixes []netip.Prefix) (warnings []string, err error) {
		err = h.withoutReloads(func(a *agent.Agent) error {
			for _, prefix := range prefixes {
				if h.Join != nil && slices.Contains(slices.Concat(h.Join.Prefixes, h.Join.Backups), prefix) {
					warnings = append(warnings,
						fmt.Sprintf("%s is in the agent's settings, and will return when it next starts", prefix))
				}
			}
			return a.RemovePrefixes(prefixes...)
		})
		return warnings, err
	})
	RevokeCall.Handle(calls, func(ctx context.Context, revocation []byte) (revoked agent.Revoked, err error) {
		err = h.withoutReloads(func(a *agent.Agent) error {
			revoked, err = a.Revoke(ctx, revocation)
			return err
		})
		return revoked, err
	})
	SurveyCall.Handle(calls, func(ctx context.Context, forget string) (agent.Picture, error) {
		running, err := h.running()
		if err != nil {
			return agent.Picture{}, err
		}
		return running.Forget(ctx, forget)
	})
	DrainCall.Handle(calls, func(ctx context.Context, drained bool) (none rpc.None, err error) {
		return none, h.withoutReloads(func(a *agent.Agent) error { return a.Drain(ctx, drained) })
	})
}

func (h *host) with(do func(*agent.Agent) error) error {
	running, err := h.running()
	if err != nil {
		return err
	}
	return do(running)
}

// withoutReloads is for a change, which would be lost on an agent that is being replaced.
func (h *host) withoutReloads(do func(*agent.Agent) error) error {
	h.reloading.Lock()
	defer h.reloading.Unlock()
	return h.with(do)
}

func sendRoutes(a *agent.Agent, send func([]agent.Route) error) error {
	const size = 512
	var (
		batch []agent.Route
		pacer pace.Pacer
		sent  int
	)
	err := a.Routes(func(r agent.Route) error {
		batch = append(batch, r)
		if len(batch) < size {
			return nil
		}
		pacer.Step()
		sent += size
		err := send(batch)
		batch = batch[:0]
		return err
	})
	if sent > 100*size {
		debug.FreeOSMemory()
	}
	if err == nil && len(batch) > 0 {
		err = send(batch)
	}
	if err != nil {
		return err
	}
	return send(nil)
}
