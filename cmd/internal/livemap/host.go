package livemap

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A Host is the network as one agent knows it: the whole plan, and the state of its own links.
type Host struct {
	Dir  string // the state directory
	plan *plan.Plan
}

// Read fetches the plan only when it has changed.
func (h *Host) Read(ctx context.Context) (Reading, error) {
	status, err := host.StatusCall.Do(ctx, h.Dir, rpc.None{})
	if err != nil {
		return Reading{}, host.Explain(h.Dir, err)
	}
	if h.plan == nil || fmt.Sprintf("%016x", h.plan.Digest()) != status.Plan {
		file, err := host.NetworkCall.Do(ctx, h.Dir, rpc.None{})
		if err != nil {
			return Reading{}, host.Explain(h.Dir, err)
		}
		if h.plan, err = plan.Unmarshal(file); err != nil {
			return Reading{}, err
		}
	}
	title := "The network of " + status.Node
	return Reading{Title: title, Graph: h.plan.Graph, Plan: h.plan, Nodes: []agent.Status{status.Status}}, nil
}

// Trace runs the model, with the failures that this host can see.
func (*Host) Trace(_ context.Context, r Reading, from, to string) (Path, error) {
	src, srcErr := r.Graph.Find(from)
	dst, dstErr := r.Graph.Find(to)
	if err := cmp.Or(srcErr, dstErr); err != nil {
		return Path{}, err
	}
	var down eval.Failure
	self := r.Nodes[0]
	for _, neighbour := range self.Neighbours {
		pair, err := r.Graph.FindPair(self.Node, neighbour.Name)
		if err == nil && !neighbour.Up {
			down.Links = append(down.Links, pair)
		}
	}
	router, err := eval.NewRouter(eval.Method{})
	if err != nil {
		return Path{}, err
	}
	defer router.Close()
	router.Use(r.Plan, down)
	route, err := router.Route(src, dst)
	path := pathOf(r.Graph, route)
	path.Computed = true
	return path, err
}
