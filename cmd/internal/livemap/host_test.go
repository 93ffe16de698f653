package livemap

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

func TestAHostFetchesEachPlanOnceAndALeafAsksNobody(t *testing.T) {
	g := fixture.Generate(t, "line:3")
	g.Nodes[2].Leaf = true
	file, err := fixture.Plan(t, g, plan.Options{}).Marshal()
	fixture.Check(t, err)
	var status atomic.Pointer[agent.Status]
	var fetches atomic.Int32
	calls := http.NewServeMux()
	host.StatusCall.Handle(calls, func(context.Context, rpc.None) (host.Status, error) {
		return host.Status{Status: *status.Load()}, nil
	})
	host.NetworkCall.Handle(calls, func(context.Context, rpc.None) ([]byte, error) {
		fetches.Add(1)
		return file, nil
	})
	h := &Host{Dir: t.TempDir()}
	stop, err := rpc.Serve(h.Dir, calls)
	fixture.Check(t, err)
	defer stop()

	joined := &agent.NetworkStatus{}
	for _, c := range []struct {
		status  agent.Status
		fetches int32
		surveys bool
	}{
		{agent.Status{Node: "0", Plan: "first", NetworkStatus: joined}, 1, true},
		{agent.Status{Node: "2", Plan: "first", NetworkStatus: joined}, 1, false},
		{agent.Status{Node: "0", Plan: "second"}, 2, false},
	} {
		status.Store(&c.status)
		r, err := h.Read(t.Context())
		fixture.Check(t, err)
		if fetches.Load() != c.fetches || (r.Survey != nil) != c.surveys {
			t.Errorf("%s with the %s plan: %d fetches, surveys: %t", c.status.Node, c.status.Plan, fetches.Load(), r.Survey != nil)
		}
	}
}

type fixedSource struct {
	Source
	reading Reading
}

func (s fixedSource) Read(context.Context) (Reading, error) { return s.reading, nil }

func TestTheNetworkIsAskedSeldomAndOnlyForAPage(t *testing.T) {
	r := readingOf(t, "line:2")
	synctest.Test(t, func(t *testing.T) {
		var surveys atomic.Int32
		r.Survey = func(context.Context) (agent.Picture, error) {
			surveys.Add(1)
			return agent.Picture{}, context.DeadlineExceeded
		}
		w, err := newWatcher(t.Context(), fixedSource{reading: r})
		fixture.Check(t, err)
		go w.run(t.Context())
		time.Sleep(time.Minute)
		if asked := surveys.Load(); asked != 0 {
			t.Errorf("%d surveys with no page", asked)
		}
		for range 100 {
			w.newsSince("")
			time.Sleep(100 * time.Millisecond)
		}
		if asked := surveys.Swap(0); asked < 8 || asked > 10 {
			t.Errorf("%d surveys in 10 s", asked)
		}
		time.Sleep(time.Minute)
		if asked := surveys.Load(); asked > 2 {
			t.Errorf("%d surveys after the page closed", asked)
		}
	})
}

func TestAHostThatIsCutOffKeepsThePicture(t *testing.T) {
	r := readingOf(t, "ring:4")
	first, err := follow(snapshot{}, r, time.Unix(1000, 0))
	fixture.Check(t, err)
	var p agent.Picture
	p.Nodes = slices.Grow(p.Nodes, 4)[:4]
	for n, name := range namesOf(r.Graph) {
		p.Nodes[n].Name = name
		p.Nodes[n].State = nodeMissing
	}
	p.Nodes[0].State = nodeUp
	r, err = r.withPicture(p, first.frame.Links)
	fixture.Check(t, err)
	var kept []string
	for _, l := range linksOf(r) {
		kept = append(kept, l.name()+" "+string(l.State))
	}
	if want := []string{"1 – 2 unknown", "2 – 3 unknown"}; !slices.Equal(kept, want) {
		t.Errorf("got %q, want %q", kept, want)
	}
}
