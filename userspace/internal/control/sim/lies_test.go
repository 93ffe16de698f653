package sim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/topo"
)

var liars = flag.Uint64("liars", 2, "how many seeds to give each kind of liar")

// A tale has six hosts in a ring, and then these.
const (
	honestLeaf = 6 + iota
	newcomer
	honestHosts
)

// A tale is a network with a liar, which is next to three hosts of the ring.
type tale struct {
	t *testing.T
	*Network
	liar *liar
}

func newTale(t *testing.T, seed uint64, leaf bool) *tale {
	r := rand.New(rand.NewPCG(seed, 3))
	pairs := []topo.Pair{{honestLeaf, 1}, {honestLeaf, 4}, {newcomer, 0}, {newcomer, 3}}
	for i, neighbour := range r.Perm(6) {
		pairs = append(pairs, topo.Pair{i, (i + 1) % 6})
		if i < 3 {
			pairs = append(pairs, topo.Pair{honestHosts, neighbour})
		}
	}
	w := &tale{t: t, Network: New(fixture.Graph(t, honestHosts+1, pairs...), Options{Seed: seed, Keyed: true, Encode: true})}
	w.liar = newLiar(w.Hosts[honestHosts])
	for i, h := range w.Hosts {
		if i >= honestLeaf || r.IntN(3) > 0 {
			h.Invite(identity.Grant{Leaf: i == honestLeaf || i == honestHosts && leaf})
		}
		if i != newcomer {
			h.Start()
		}
	}
	return w
}

// routes describes the honest hosts' part of a plan.
func (w *tale) routes(p *mesh.Plan) string {
	var text strings.Builder
	fmt.Fprintln(&text, p.Terms)
	for _, m := range p.Members {
		if m.Host == w.liar.id && w.liar.isLeaf() {
			continue
		}
		fmt.Fprint(&text, m.Name, " ", m.Host, m.IPv4, m.Absence, m.Drained, m.Leaf)
		for _, a := range m.Links {
			if a.Peer != w.liar.id || !w.liar.isLeaf() {
				fmt.Fprint(&text, " to ", p.Member(a.Peer).Name, a.Cost, a.Silent)
			}
		}
		for _, link := range m.Parents {
			if link == 0 {
				text.WriteString(" root")
			} else {
				text.WriteString(" under " + p.Member(m.Links[link-1].Peer).Name)
			}
		}
		text.WriteString("\n")
	}
	return text.String()
}

func (w *tale) honest() []*Host {
	return slices.DeleteFunc(slices.Clone(w.Hosts[:honestHosts]), func(h *Host) bool { return !h.IsOn() })
}

func (w *tale) allHave(routes string) error {
	for _, h := range w.honest() {
		if got := w.routes(h.active); got != routes {
			return fmt.Errorf("%s has\n%swhich without lies is\n%s", h, got, routes)
		}
	}
	return nil
}

func (w *tale) honestHaveSettled() error {
	for _, h := range w.honest() {
		if s := h.Status(); !s.Settled || h.held() != w.Hosts[0].held() || s.Coordinator == w.liar.Name && w.liar.isLeaf() {
			return fmt.Errorf("%s has not settled: %+v", h, s)
		}
	}
	return nil
}

// past gives the liar records that are genuine, and no longer true.
func (w *tale) past() {
	free := func() mesh.Cost { return mesh.Cost{} }
	for _, event := range []func(){
		func() {},
		func() { w.Hosts[1].Reweigh(true, free) },
		func() { w.Hosts[1].Reweigh(false, free) },
		func() { w.Hosts[1].Wish(1280) },
		func() { w.Hosts[1].Wish(0) },
		w.Hosts[2].Leave,
		w.Hosts[2].Start,
	} {
		event()
		fixture.Check(w.t, w.Run(2*time.Second))
		fixture.Check(w.t, w.Settle(time.Minute))
	}
}

func (w *tale) events() []func() {
	return []func(){
		func() {},
		w.Hosts[newcomer].Start,
		w.Hosts[1].Wipe,
		w.Hosts[5].PowerOff,
		w.Hosts[5].Start,
		func() { w.Cables[0].SetCut(true) },
	}
}

// truth returns the routes after each event, when nobody lies.
func (w *tale) truth() (routes []string) {
	w.past()
	for _, event := range w.events() {
		event()
		fixture.Check(w.t, w.Run(time.Second))
		fixture.Check(w.t, w.Settle(time.Minute))
		routes = append(routes, w.routes(w.Hosts[0].active))
	}
	return routes
}

// withstand gives each event some time to be planned. From then on, every plan must have the true routes.
func (w *tale) withstand(truth []string, patience time.Duration) error {
	w.past()
	for i, event := range w.events() {
		stop := w.liar.lie()
		w.watch = nil
		event()
		if err := w.runUntil(patience, func() error { return w.allHave(truth[i]) }); err != nil {
			return fmt.Errorf("after event %d: %w", i, err)
		}
		if i != 2 { // which leaves the routes as they were, until its host's neighbours miss it
			w.watch = func(h *Host) {
				if h != w.liar.Host && w.routes(h.active) != truth[i] {
					w.violate(w.allHave(truth[i]))
				}
			}
		}
		if err := w.Run(6 * time.Second); err != nil {
			return fmt.Errorf("long after event %d: %w", i, err)
		}
		stop()
		if w.liar.isLeaf() {
			w.liar.freezeRecord() // its last lie stands. Each new one about its own links would be a change to plan
		}
		if w.liar.isLeaf() && w.liar.random.IntN(2) == 0 {
			w.liar.Hang()
		}
		if err := w.runUntil(30*time.Second, w.honestHaveSettled); err != nil {
			return fmt.Errorf("after event %d: %w", i, err)
		}
		w.liar.wake()
	}
	return nil
}

func testLiar(t *testing.T, leaf bool, patience time.Duration) {
	for seed := range *liars {
		truth := newTale(t, seed, leaf).truth()
		if err := newTale(t, seed, leaf).withstand(truth, patience); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

func TestAMemberThatForgesAndReplaysChangesNoRoutes(t *testing.T) { testLiar(t, false, 3*time.Second) }

func TestALeafChangesNoRoutesWhateverItSends(t *testing.T) { testLiar(t, true, 8*time.Second) }
