// Package labd keeps a lab running in a process of its own, between commands.
package labd

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"

	"github.com/spinney-net/spinney/cmd/internal/capture"
	"github.com/spinney-net/spinney/cmd/internal/hostsfile"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const hostsName = "hosts"

var (
	errGoingDown   = errors.New("the lab is going down")
	errPlanChanged = errors.New("the plan changed under the packet; try again")
)

// The calls that a lab answers, with capture.Call. Plans travel as their files.
const (
	StatusCall rpc.Call[rpc.None, Status]     = "status"
	PlanCall   rpc.Call[rpc.None, []byte]     = "plan"
	ShowCall   rpc.Call[string, agent.Status] = "show"
	TraceCall  rpc.Call[[2]string, Trace]     = "trace"
	FailCall   rpc.Call[Fault, Status]        = "fail"
	ImpairCall rpc.Call[Impairment, Status]   = "impair"
	HealCall   rpc.Call[rpc.None, Status]     = "heal"
	ApplyCall  rpc.Call[[]byte, Status]       = "apply"

	downCall rpc.Call[rpc.None, rpc.None] = "down"
)

// A Status is a lab's, with the names under which its nodes resolve.
type Status struct {
	lab.Status
	Nodes []Node `json:"nodes"`
}

// A Node adds its host name to a lab's node.
type Node struct {
	lab.Node
	Hostname string `json:"hostname"`
}

// A Trace is a packet's route, numbered as in the plan by which its source sent it.
type Trace struct {
	Plan        []byte
	Route       eval.Route
	Destination int // -1 if that plan lacks it
}

// A Fault is to happen to one node, or to the link between two.
type Fault struct {
	Nodes []string
	How   lab.Failure
}

// An Impairment is to befall the link between two nodes.
type Impairment struct {
	Nodes [2]string
	How   lab.Impairment
}

type server struct {
	*lab.Lab
	dir string
}

func (s server) status() Status {
	status := Status{Status: s.Status()}
	var names []string
	for _, node := range status.Status.Nodes {
		names = append(names, node.Name)
	}
	for i, hostname := range hostsfile.Names(names) {
		status.Nodes = append(status.Nodes, Node{status.Status.Nodes[i], hostname})
	}
	return status
}

// Find returns the node that has a name, or else a host name.
func (s Status) Find(name string) (node Node, found bool) {
	at := slices.IndexFunc(s.Nodes, func(n Node) bool { return n.Name == name })
	if at < 0 {
		at = slices.IndexFunc(s.Nodes, func(n Node) bool { return n.Hostname == name })
	}
	if at < 0 {
		return node, false
	}
	return s.Nodes[at], true
}

// named returns the name of the node that the user means. It leaves any other for the lab to refuse.
func (s server) named(given string) string {
	p := s.Plan()
	if p == nil {
		return given
	}
	var names []string
	for _, node := range p.Graph.Nodes {
		names = append(names, node.Name)
	}
	if at := slices.Index(hostsfile.Names(names), given); at >= 0 && !slices.Contains(names, given) {
		return names[at]
	}
	return given
}

// writeHosts writes in place, since running programs have the file mounted.
func (s server) writeHosts() error {
	file := []byte("127.0.0.1 localhost\n::1 localhost\n")
	for _, node := range s.status().Nodes {
		file = hostsfile.Append(file, node.Hostname, node.IPv4, node.IPv6)
	}
	return os.WriteFile(filepath.Join(s.dir, hostsName), file, 0o644)
}

func (s server) calls(end func()) *http.ServeMux {
	calls := http.NewServeMux()
	StatusCall.Handle(calls, func(context.Context, rpc.None) (Status, error) { return s.status(), nil })
	PlanCall.Handle(calls, func(context.Context, rpc.None) ([]byte, error) {
		if p := s.Plan(); p != nil {
			return p.Marshal()
		}
		return nil, errGoingDown
	})
	ShowCall.Handle(calls, func(_ context.Context, node string) (agent.Status, error) { return s.Show(s.named(node)) })
	SurveyCall.Handle(calls, s.survey)
	TraceCall.Handle(calls, s.trace)
	FailCall.Handle(calls, s.fail)
	ImpairCall.Handle(calls, func(_ context.Context, i Impairment) (Status, error) {
		return s.after(s.ImpairLink(s.named(i.Nodes[0]), s.named(i.Nodes[1]), i.How))
	})
	HealCall.Handle(calls, func(ctx context.Context, _ rpc.None) (Status, error) { return s.after(s.Heal(ctx)) })
	ApplyCall.Handle(calls, s.apply)
	capture.Call.Handle(calls, func(ctx context.Context, node string, send func(agent.Frame) error) error {
		listen := func(listener func(agent.Frame)) (func(), error) { return s.Capture(s.named(node), listener) }
		return capture.Relay(ctx, listen, send)
	})
	downCall.Handle(calls, func(context.Context, rpc.None) (rpc.None, error) {
		defer end()
		return rpc.None{}, s.Down()
	})
	return calls
}

func (s server) trace(ctx context.Context, ends [2]string) (t Trace, err error) {
	cabled := s.Plan()
	ends = [2]string{s.named(ends[0]), s.named(ends[1])}
	if t.Route, err = s.Trace(ctx, ends[0], ends[1]); err != nil {
		return t, err
	}
	used, err := s.PlanAt(ends[0])
	if err != nil {
		return t, err
	}
	if s.Plan() != cabled {
		return t, errPlanChanged
	}
	for i, hop := range t.Route.Hops {
		if t.Route.Hops[i].Node, err = used.Graph.Find(cabled.Graph.Nodes[hop.Node].Name); err != nil {
			return t, errPlanChanged
		}
	}
	t.Destination = slices.IndexFunc(used.Graph.Nodes, func(n topo.Node) bool { return n.Name == ends[1] })
	t.Plan, err = used.Marshal()
	return t, err
}

func (s server) after(err error) (Status, error) { return s.status(), err }

func (s server) fail(ctx context.Context, f Fault) (Status, error) {
	if len(f.Nodes) == 2 {
		return s.after(s.FailLink(ctx, s.named(f.Nodes[0]), s.named(f.Nodes[1]), f.How))
	}
	return s.after(s.FailNode(ctx, s.named(f.Nodes[0]), f.How))
}

func (s server) apply(ctx context.Context, file []byte) (Status, error) {
	p, err := plan.Unmarshal(file)
	if err != nil {
		return Status{}, err
	}
	return s.after(errors.Join(s.Apply(ctx, p), s.writeHosts()))
}
