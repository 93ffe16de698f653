// Package labd keeps a lab running in a process of its own, between commands.
package labd

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spinney-net/spinney/internal/app/capture"
	"github.com/spinney-net/spinney/internal/control"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

// The calls that a lab answers, with capture.Call. Plans travel as their files.
const (
	StatusCall control.Call[control.None, Status]  = "status"
	PlanCall   control.Call[control.None, []byte]  = "plan"
	ShowCall   control.Call[string, agent.Status]  = "show"
	TraceCall  control.Call[[2]string, eval.Route] = "trace"
	FailCall   control.Call[Fault, Status]         = "fail"
	HealCall   control.Call[control.None, Status]  = "heal"
	ApplyCall  control.Call[[]byte, Status]        = "apply"

	downCall control.Call[control.None, control.None] = "down"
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

// A Fault is to happen to one node, or to the link between two.
type Fault struct {
	Nodes []string
	How   lab.Failure
}

type server struct {
	*lab.Lab
	dir string
}

func (s server) status() Status {
	status := Status{Status: s.Status()}
	for i, hostname := range hostnames(status.Status.Nodes) {
		status.Nodes = append(status.Nodes, Node{status.Status.Nodes[i], hostname})
	}
	return status
}

// writeHosts writes in place, since running programs have the file mounted.
func (s server) writeHosts() error {
	return os.WriteFile(filepath.Join(s.dir, hostsName), hostsFile(s.status().Nodes), 0o644)
}

func (s server) calls(end func()) *http.ServeMux {
	calls := http.NewServeMux()
	StatusCall.Handle(calls, func(context.Context, control.None) (Status, error) { return s.status(), nil })
	PlanCall.Handle(calls, func(context.Context, control.None) ([]byte, error) {
		if p := s.Plan(); p != nil {
			return p.Marshal()
		}
		return nil, errors.New("the lab is going down")
	})
	ShowCall.Handle(calls, func(_ context.Context, node string) (agent.Status, error) { return s.Show(node) })
	TraceCall.Handle(calls, func(ctx context.Context, ends [2]string) (eval.Route, error) { return s.Trace(ctx, ends[0], ends[1]) })
	FailCall.Handle(calls, s.fail)
	HealCall.Handle(calls, func(ctx context.Context, _ control.None) (Status, error) { return s.after(s.Heal(ctx)) })
	ApplyCall.Handle(calls, s.apply)
	capture.Call.Handle(calls, func(ctx context.Context, node string, send func(agent.Frame) error) error {
		return capture.Relay(ctx, func(listener func(agent.Frame)) (func(), error) { return s.Capture(node, listener) }, send)
	})
	downCall.Handle(calls, func(context.Context, control.None) (control.None, error) {
		defer end()
		return control.None{}, s.Down()
	})
	return calls
}

func (s server) after(err error) (Status, error) { return s.status(), err }

func (s server) fail(ctx context.Context, f Fault) (Status, error) {
	if len(f.Nodes) == 2 {
		return s.after(s.FailLink(ctx, f.Nodes[0], f.Nodes[1], f.How))
	}
	return s.after(s.FailNode(ctx, f.Nodes[0], f.How))
}

func (s server) apply(ctx context.Context, file []byte) (Status, error) {
	p, err := plan.Unmarshal(file)
	if err != nil {
		return Status{}, err
	}
	return s.after(errors.Join(s.Apply(ctx, p), s.writeHosts()))
}
