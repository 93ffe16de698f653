package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

// The page's own commands and settings are run. Only systemd and the paths under /etc are stood in for.
func TestTheDeploymentPage(t *testing.T) {
	n := newInternet(t)
	ams, lon := n.machine("ams"), n.machine("lon")
	first := n.provider()
	first.serve(ams)
	n.provider().serve(ams)
	n.provider().serve(lon)
	inAms, inLon := n.machine("in-ams"), n.machine("in-lon")
	n.attach(inAms, ams, "10.1.0.0/24")
	n.attach(inLon, lon, "10.2.0.0/24")
	hosts := map[string]*machine{"hub": n.hub, "ams": ams, "lon": lon}

	page, err := os.ReadFile("../../docs/deployment.md")
	fixture.Check(t, err)
	find := func(pattern string, count int) [][]string {
		found := regexp.MustCompile(pattern).FindAllStringSubmatch(string(page), -1)
		if len(found) != count {
			t.Fatalf("%d of %s", len(found), pattern)
		}
		return found
	}
	dir := t.TempDir()
	for _, line := range find(`(?m)^spinney (.*)$`, 4) {
		cmd := command(strings.Fields(line[1])...)
		cmd.Dir = dir
		finish(t, cmd).succeeds(t)
	}
	for _, block := range find("(?s)```yaml\n# (\\w+)\n(.*?)```", len(hosts)) {
		m := hosts[block[1]]
		settings := strings.Replace(block[2], "/etc/spinney/host.key", filepath.Join(dir, m.node+".key"), 1)
		m.spawn(m.command("service", "--config", m.write(m.node+".yaml", settings), "--probe-misses", "30"))
	}
	for m, links := range map[*machine]int{n.hub: 3, ams: 4, lon: 3} {
		m.awaitLinksUp(links)
	}
	settle(n.hub, ams, lon)
	for _, m := range hosts {
		for _, line := range find(`(?m)^sudo spinney (show|status|nodes)$`, 3) {
			m.do(line[1]).succeeds(t)
		}
		s := m.await("there is no trouble", func(s host.Status) bool { return len(s.Troubles)+len(s.Warnings) == 0 })
		for _, neighbour := range s.Neighbours {
			for _, l := range neighbour.Links {
				if !l.Sealed {
					t.Errorf("%s has %+v in clear", m.node, l)
				}
			}
		}
	}
	reaches(between(inAms, "10.1.0.2", inLon, "10.2.0.2"), t)

	first.fail()
	n.core.run("ip", "route", "add", "blackhole", hubAddress)
	settle(ams, lon)
	reaches(between(inLon, "10.2.0.2", inAms, "10.1.0.2"), t)

	lon.kill()
	line := find(`(?m)^sudo spinney (join .*)$`, 1)[0][1]
	byHand := lon.command(strings.Fields(line + " --probe-misses 30")...)
	byHand.Dir = dir
	lon.spawn(byHand)
	settle(ams, lon)
}
