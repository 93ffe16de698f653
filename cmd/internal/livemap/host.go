package livemap

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A Host is the network as one agent knows it. On a leaf, or with a plan file, that is the plan and its own links.
type Host struct {
	Dir    string // the state directory
	plan   *plan.Plan
	digest string // by which the agent knows that plan; a joined one's is not that of the file
}

// Read fetches the plan only when it has changed.
func (h *Host) Read(ctx context.Context) (Reading, error) {
	status, err := host.StatusCall.Do(ctx, h.Dir, rpc.None{})
	if err != nil {
		return Reading{}, host.Explain(h.Dir, err)
	}
	if h.plan == nil || h.digest != status.Plan {
		file, err := host.NetworkCall.Do(ctx, h.Dir, rpc.None{})
		if err != nil {
			return Reading{}, host.Explain(h.Dir, err)
		}
		fetched, err := plan.Unmarshal(file)
		if err != nil {
			return Reading{}, err
		}
		h.plan = fetched
		h.digest = status.Plan
	}
	r := Reading{Title: "The network of " + status.Node, Graph: h.plan.Graph, Plan: h.plan, Nodes: []agent.Status{status.Status}}
	if status.NetworkStatus != nil {
		r.Routes = h.routes
		if self, planned := r.Graph.Lookup(status.Node); planned && !r.Graph.Nodes[self].Leaf {
			r.Survey = h.survey
		}
	}
	return r, nil
}

func (h *Host) survey(ctx context.Context) (agent.Picture, error) {
	picture, err := host.SurveyCall.Do(ctx, h.Dir, "")
	if err != nil {
		return picture, host.Explain(h.Dir, err)
	}
	return picture, nil
}

// routes reads the directory, since a joined network's prefixes change with no new plan.
func (h *Host) routes(ctx context.Context, visit func(agent.Route)) error {
	ended := false
	err := host.RoutesCall.Do(ctx, h.Dir, rpc.None{}, func(batch []agent.Route) error {
		ended = len(batch) == 0
		for _, route := range batch {
			visit(route)
		}
		return nil
	})
	if err == nil && !ended {
		return errors.New("the agent stopped before the end of its prefixes")
	}
	return err
}

// Trace runs the model, with the failures that this host knows of.
func (*Host) Trace(_ context.Context, r Reading, from, to string) (Path, error) {
	src, srcErr := findPlanned(r, from)
	dst, dstErr := findPlanned(r, to)
	if err := cmp.Or(srcErr, dstErr); err != nil {
		return Path{}, err
	}
	router, err := eval.NewRouter(eval.Method{})
	if err != nil {
		return Path{}, err
	}
	defer router.Close()
	router.Use(r.Plan, failuresOf(r))
	route, err := router.Route(src, dst)
	path := pathOf(r.Plan.Graph, route)
	path.Computed = true
	return path, err
}

func findPlanned(r Reading, name string) (int, error) {
	if r.nodeStates()[name] == nodeMissing {
		return 0, fmt.Errorf("%q is missing", name)
	}
	return r.Plan.Graph.Find(name)
}

func failuresOf(r Reading) (failed eval.Failure) {
	self := r.Nodes[0]
	isUp := map[ends]bool{}
	for _, l := range linksOf(r) {
		isUp[l.ends()] = healthOf(l.State) != dead
	}
	for _, neighbour := range self.Neighbours {
		isUp[endsOf(self.Node, neighbour.Name)] = neighbour.Up
	}
	for names, up := range isUp {
		if pair, planned := pairIn(r.Plan.Graph, names); planned && !up {
			failed.Links = append(failed.Links, pair)
		}
	}
	return failed
}
