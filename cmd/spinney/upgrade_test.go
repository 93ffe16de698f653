package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

// releases are the commits that `make released` builds, oldest first.
var releases = []string{"cb3e86a", "71a799c"}

// released returns the binary of a release.
func released(t *testing.T, release string) string {
	t.Helper()
	dir := os.Getenv("SPINNEY_RELEASED")
	if dir == "" && os.Getenv("SPINNEY_NO_SKIP") == "" {
		t.Skip("SPINNEY_RELEASED names no folder")
	}
	path := filepath.Join(dir, release, "spinney")
	_, err := os.Stat(path)
	fixture.Check(t, err)
	return path
}

func TestReleasedHostsUpgradeOneAtATime(t *testing.T) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release, func(t *testing.T) { upgradeOneAtATime(t, release) })
	}
}

func upgradeOneAtATime(t *testing.T, release string) {
	old := released(t, release)
	s := newSite(t, threeNodes+`
links:
  - {a: eth1, b: eth1}
  - {b: {udp: 192.0.2.2}, c: {udp: 198.51.100.2}}
`)
	s.planForReleases()
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	router := s.machine("router")
	s.connect(a, b)
	s.uplink(b, router, "192.0.2.0/24")
	s.uplink(c, router, "198.51.100.0/24")
	hosts := []*machine{b, a, c}
	for _, m := range hosts {
		m.binary = old
	}
	startAll(hosts...)
	next := s.write("next.plan", "")
	spinney(t, "plan", s.topology, "--from", s.plan, "-o", next).succeeds(t)
	losesNothing(a, c, func() {
		for _, m := range hosts {
			m.do("apply", next, "--stage").succeeds(t)
		}
		a.do("apply", "--activate").succeeds(t) // the others are upgraded with the plan still staged
		for _, m := range hosts {
			before := m.status()
			m.kill()
			m.binary = ""
			m.start()
			for _, m := range hosts {
				m.awaitLinks("up", "up")
			}
			if m == b && release == releases[0] { // its neighbours are still of that release
				m.await("they are unverified", func(s host.Status) bool {
					return s.Neighbours[0].Links[0].Unverified && s.Neighbours[1].Links[0].Unverified
				})
			}
			after := m.status()
			if after.Plan == "" || after.Epoch != before.Epoch || (after.StagedEpoch == nil) != (m == a) || after.Counters.Probes < before.Counters.Probes {
				t.Errorf("%+v became %+v", before, after)
			}
		}
		b.do("apply", "--activate").succeeds(t)
		c.do("apply", "--activate").succeeds(t)
		featured := s.write("featured.plan", "")
		spinney(t, "plan", s.topology, "--from", next, "--features", "all", "-o", featured).succeeds(t)
		for _, step := range [][]string{{"apply", featured, "--stage"}, {"apply", "--activate"}} {
			for _, m := range hosts {
				m.do(step...).succeeds(t)
			}
		}
	})
}
