package livemap

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A Lab is a network whose every node can be asked.
type Lab struct {
	Name, Dir      string
	version        string // of the two plans
	cabled, active *plan.Plan
}

// Read fetches the plans only when they have changed.
func (l *Lab) Read(ctx context.Context) (Reading, error) {
	survey, err := labd.SurveyCall.Do(ctx, l.Dir, l.version)
	if err != nil {
		return Reading{}, err
	}
	if survey.Version != l.version {
		cabled, cabledErr := plan.Unmarshal(survey.Cabled)
		active, activeErr := plan.Unmarshal(survey.Active)
		if err := cmp.Or(cabledErr, activeErr); err != nil {
			return Reading{}, err
		}
		l.version = survey.Version
		l.cabled = cabled
		l.active = active
	}
	return Reading{Title: "The lab " + l.Name, Graph: l.cabled.Graph, Plan: l.active, Nodes: survey.Nodes}, nil
}

// Trace sends a real packet.
func (l *Lab) Trace(ctx context.Context, _ Reading, from, to string) (Path, error) {
	traced, err := labd.TraceCall.Do(ctx, l.Dir, [2]string{from, to})
	if err != nil {
		return Path{}, err
	}
	used, err := plan.Unmarshal(traced.Plan)
	if err != nil {
		return Path{}, err
	}
	return pathOf(used.Graph, traced.Route), nil
}

// Act does what the lab's verb of that name does.
func (l *Lab) Act(ctx context.Context, a Action) (err error) {
	isLink := len(a.Nodes) == 2
	isLinkOrNode := isLink || len(a.Nodes) == 1
	switch {
	case a.Verb == "heal":
		_, err = labd.HealCall.Do(ctx, l.Dir, rpc.None{})
	case a.Verb == "fail" && isLinkOrNode:
		_, err = labd.FailCall.Do(ctx, l.Dir, labd.Fault{Nodes: a.Nodes, How: lab.Cut})
	case a.Verb == "silence" && isLinkOrNode:
		_, err = labd.FailCall.Do(ctx, l.Dir, labd.Fault{Nodes: a.Nodes, How: lab.Silent})
	case a.Verb == "impair" && isLink:
		how := lab.Impairment{Loss: a.LossPercent / 100, Delay: time.Duration(a.DelayMS * float64(time.Millisecond))}
		_, err = labd.ImpairCall.Do(ctx, l.Dir, labd.Impairment{Nodes: [2]string(a.Nodes), How: how})
	default:
		err = fmt.Errorf("%q is nothing that can be done to %d nodes", a.Verb, len(a.Nodes))
	}
	return err
}
