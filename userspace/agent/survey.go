package agent

import (
	"context"

	"github.com/spinney-net/spinney/userspace/internal/control/census"
)

// A Picture is a whole joined network, as `spinney status --json` gives it.
type Picture = census.Picture

// Survey asks every member how it and its links are. It waits about 2 s for those that hang. Callers share the result,
// and must not change it.
func (a *Agent) Survey(ctx context.Context) (Picture, error) { return a.Forget(ctx, "") }

// Forget is Survey, but every member first drops its memory of a node that is gone, and of that node's dead links.
func (a *Agent) Forget(ctx context.Context, node string) (Picture, error) {
	if a.member == nil {
		return Picture{}, errNotJoined
	}
	return a.member.Survey(ctx, node)
}
