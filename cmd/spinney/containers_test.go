package main

import (
	"os"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// The hosts run what the guide says, with their files in a folder of the test's.
func TestContainersOnTwoHostsReachEachOther(t *testing.T) {
	fixture.NeedProgram(t, "/usr/lib/cni/bridge")
	guide, err := os.ReadFile("../../docs/containers.md")
	fixture.Check(t, err)
	const invite, settings, network, add, ping = 0, 1, 2, 3, 4
	var blocks []string
	for i, part := range strings.Split(string(guide), "```") {
		if _, text, _ := strings.Cut(part, "\n"); i%2 == 1 {
			blocks = append(blocks, text)
		}
	}

	s, _ := newJoinedSite(t, "")
	ams := s.machine("ams")
	lon := s.machine("lon")
	web := s.machine("web")
	db := s.machine("db")
	s.connect(ams, lon)
	follow := func(m, container *machine, subnet string, flags ...string) {
		key := m.stateDir() + ".key"
		local := strings.NewReplacer("10.88.1.", subnet, "network.key", s.key, "ams.key", key, "/etc/spinney/host.key", key,
			"ams", m.node, "/var/lib/cni", m.stateDir()+"-cni", "/etc/cni/net.d/", m.stateDir()+"-", "netns/web", "netns/"+container.Name)
		spinney(t, strings.Fields(local.Replace(blocks[invite]))[1:]...).succeeds(t)
		file := s.write(m.node+".yaml", local.Replace(blocks[settings]))
		m.spawn(m.command(append([]string{"service", "--config", file, "--probe-misses", "30"}, flags...)...))
		m.await("it waits for the bridge", func(s host.Status) bool { return strings.Contains(strings.Join(s.Troubles, ""), "no route") })
		s.write(m.node+"-10-spinney.conf", local.Replace(blocks[network]))
		m.run("sh", "-c", local.Replace(blocks[add]))
	}
	follow(ams, web, "10.88.1.")
	follow(lon, db, "10.88.2.", "--lan", "cni0")
	settle(ams, lon)

	reaches(between(web, "10.88.1.2", db, "10.88.2.2"), t)
	ams.run("sh", "-c", strings.Replace(blocks[ping], "web", web.Name, 1))
	for _, path := range []traffic.Path{between(web, "10.88.1.2", db, "10.88.2.2"), between(db, "10.88.2.2", web, "10.88.1.2")} {
		_, err := traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 1<<20 })
		fixture.Check(t, err)
	}
	if mtu := ams.status().MTU; mtu != 1320 || !strings.Contains(web.ip("link show eth0"), "mtu 1320") {
		t.Error("the guide's MTU is not the network's, which is", mtu)
	}
	lon.awaitShown("the kernel routes the LAN on cni0: native XDP does not work on cni0, as on any bridge")
	ams.await("nothing is amiss", func(s host.Status) bool { return len(s.Troubles) == 0 })
}
