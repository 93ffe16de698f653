package livemap

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

func TestGuard(t *testing.T) {
	guarded := guard("noc.example", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, c := range []struct {
		host, origin, site string
		allowed            bool
	}{
		{"127.0.0.1:9747", "", "", true},
		{"[::1]:9747", "http://[::1]:9747", "same-origin", true},
		{"localhost:8000", "", "none", true}, // through ssh -L
		{"NOC.example", "", "", true},
		{"other.test:9747", "http://other.test:9747", "same-origin", false},
		{"127.0.0.1.other.test:9747", "", "", false},
		{"", "", "", false},
		{"127.0.0.1:9747", "http://127.0.0.1:8000", "", false},
		{"127.0.0.1:9747", "null", "", false},
		{"127.0.0.1:9747", "", "same-site", false},
		{"127.0.0.1:9747", "", "cross-site", false},
	} {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/news", nil)
		request.Host = c.host
		request.Header.Set("Origin", c.origin)
		request.Header.Set("Sec-Fetch-Site", c.site)
		response := httptest.NewRecorder()
		guarded.ServeHTTP(response, request)
		if allowed := response.Code == http.StatusOK; allowed != c.allowed {
			t.Errorf("%+v got status %d", c, response.Code)
		}
	}
}

func readingOf(t *testing.T, topology string, links ...agent.LinkStatus) Reading {
	p := fixture.Plan(t, fixture.Generate(t, topology), plan.Options{})
	self := agent.Status{Node: "0", Neighbours: []agent.NeighbourStatus{{Name: "1", Links: links}}}
	return Reading{Graph: p.Graph, Plan: p, Nodes: []agent.Status{self}}
}

func TestFramesFollowReadings(t *testing.T) {
	start := time.Unix(1000, 0)
	first, err := follow(snapshot{}, readingOf(t, "ring:4", agent.LinkStatus{State: agent.Up, Bytes: 1000}), start)
	fixture.Check(t, err)
	var states []agent.LinkState
	for _, l := range first.frame.Links {
		states = append(states, l.State)
	}
	if !slices.Equal(states, []agent.LinkState{agent.Up, down, unknown, unknown}) || len(first.frame.Events) > 0 {
		t.Errorf("%+v", first.frame)
	}

	parallel := []agent.LinkStatus{{State: agent.Up, Bytes: 3000}, {State: agent.Lossy, Loss: 0.1, Bytes: 500}}
	second, err := follow(first, readingOf(t, "line:3", parallel...), start.Add(2*time.Second))
	fixture.Check(t, err)
	if l := second.frame.Links[0]; l.State != agent.Lossy || *l.Loss != 0.1 || *l.BitsPerSecond != 10_000 {
		t.Errorf("%+v", l)
	}
	var texts []string
	for _, e := range slices.Backward(second.frame.Events) {
		texts = append(texts, e.Text)
	}
	if want := []string{"3 is no longer on the map", "0 – 1: lossy", "0 – 3 was removed", "2 – 3 was removed"}; !slices.Equal(texts, want) {
		t.Errorf("got %q, want %q", texts, want)
	}
	if !slices.Equal(second.frame.Nodes, first.frame.Nodes[:3]) || second.frame.Drawing == first.frame.Drawing {
		t.Errorf("the nodes that stay must be drawn again, in their places: %+v", second.frame)
	}
}
