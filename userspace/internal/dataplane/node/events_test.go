package node

import (
	"testing"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

func TestUnreadEventsMergeAndStayBounded(t *testing.T) {
	n := New(Config{})
	n.events.add(Event{Links: map[ids.Link]Sighting{1: {Live: true}}, Interfaces: true})
	n.events.add(Event{Links: map[ids.Link]Sighting{1: {Flaps: 1}}})
	for link := range ids.Link(2 * advertisementBacklog) {
		n.events.add(Event{Advertisements: []Advertisement{{Link: link}}})
	}
	e := <-n.Events()
	if e.Links[1] != (Sighting{Flaps: 1}) || !e.Interfaces || len(e.Advertisements) != advertisementBacklog || e.Advertisements[1].Link != 1 {
		t.Errorf("got %v, %t and %d advertisements", e.Links, e.Interfaces, len(e.Advertisements))
	}
	if len(n.Events()) != 0 {
		t.Error("there is another")
	}
}
