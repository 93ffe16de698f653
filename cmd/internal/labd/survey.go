package labd

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

// SurveyCall takes the Version of the caller's last survey.
const SurveyCall rpc.Call[string, Survey] = "survey"

// A Survey is the state of every node.
type Survey struct {
	Nodes   []agent.Status
	Version string // changes with the two plans, which are left out if the caller has them
	Cabled  []byte // has every link, also those that a joined network has planned out
	Active  []byte // the one that most nodes use
}

func (s server) survey(_ context.Context, known string) (Survey, error) {
	for {
		cabled := s.Plan()
		if cabled == nil {
			return Survey{}, errGoingDown
		}
		survey, err := s.surveyOf(cabled, known)
		if s.Plan() == cabled { // or nodes may have gone meanwhile
			return survey, err
		}
	}
}

func (s server) surveyOf(cabled *plan.Plan, known string) (survey Survey, err error) {
	users := map[string]int{} // by digest
	var typical agent.Status
	for _, node := range cabled.Graph.Nodes {
		status, err := s.Show(node.Name)
		if err != nil {
			return survey, err
		}
		survey.Nodes = append(survey.Nodes, status)
		users[status.Plan]++
		if users[status.Plan] > users[typical.Plan] || typical.Node == "" {
			typical = status
		}
	}
	survey.Version = fmt.Sprintf("%016x %s", cabled.Digest(), typical.Plan)
	if survey.Version == known {
		return survey, nil
	}
	active, err := s.PlanAt(typical.Node)
	if err != nil {
		return survey, err
	}
	var cabledErr error
	survey.Cabled, cabledErr = cabled.Marshal()
	survey.Active, err = active.Marshal()
	return survey, cmp.Or(cabledErr, err)
}
