package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

const outsideRouter = `
router id %[1]s;
protocol device {}
protocol direct { ipv4; interface "lo"; }
protocol kernel { ipv4 { export where source = RTS_BGP; }; }
protocol bgp { local as %[2]d; neighbor %[3]s as 65000; connect delay time 1; ipv4 { import all; export where source = RTS_DEVICE; }; }
`

func (m *machine) startBIRD(config string) {
	base := filepath.Join(m.dir, m.node+"-bird")
	bird := exec.Command(fixture.NeedProgram(m.T, "bird"), "-f", "-c",
		m.write(m.node+"-bird.conf", config), "-s", base+".ctl")
	bird.Stderr = os.Stderr
	fixture.Check(m.T, m.Do(bird.Start))
	m.Cleanup(func() {
		_ = bird.Process.Kill()
		_ = bird.Wait()
	})
}

func (m *machine) awaitKernelRoute(prefix string, present bool) {
	m.Helper()
	fixture.Eventually(m.T, fmt.Sprintf("%s has %s: %t", m.node, prefix, present), func() bool {
		return strings.Contains(m.ip("route show proto bird"), prefix) == present
	})
}

// The gateways run what the guide says.
func TestSpinneyIsTheCoreBetweenTwoBGPRouters(t *testing.T) {
	fixture.NeedProgram(t, "bird")
	guide, err := os.ReadFile("../../docs/bgp.md")
	fixture.Check(t, err)
	config := strings.Split(string(guide), "```")[1]

	s, all := newJoinedSite(t, "abc")
	s.connect(all[0], all[1])
	s.connect(all[2], all[1])
	all[1].join("eth*", "--table", "off")
	var routers []*machine
	for i, gateway := range []*machine{all[0], all[2]} {
		router := s.machine(fmt.Sprint("router", i))
		routers = append(routers, router)
		inner := fmt.Sprint("192.0.2.", 1+4*i)
		outer := fmt.Sprint("192.0.2.", 2+4*i)
		wire := s.connect(gateway, router)
		fixture.Check(t, wire[0].AddAddress(prefix(inner+"/30")))
		fixture.Check(t, wire[1].AddAddress(prefix(outer+"/30")))
		router.ip(fmt.Sprintf("address add 10.%d.0.1/24 dev lo", i+1))
		router.startBIRD(fmt.Sprintf(outsideRouter, outer, 65001+i, inner))

		fixture.Check(t, gateway.SetForwarding(true))
		gateway.ip("rule add pref 999 lookup main suppress_prefixlength 0")
		gateway.ip("rule add pref 1000 lookup 100")
		gateway.join("eth1", "--import", "100", "--table", "100")
		gateway.startBIRD(strings.NewReplacer("192.0.2.1", inner, "192.0.2.2", outer, "65001", fmt.Sprint(65001+i)).Replace(config))
	}
	all[1].awaitRoutes("10.1.0.0/24 [a], 10.2.0.0/24 [c]")
	routers[0].awaitKernelRoute("10.2.0.0/24", true)
	routers[1].awaitKernelRoute("10.1.0.0/24", true)
	reaches(between(routers[0], "10.1.0.1", routers[1], "10.2.0.1"), t)
	reaches(between(routers[1], "10.2.0.1", routers[0], "10.1.0.1"), t)

	routers[0].ip("address del 10.1.0.1/24 dev lo")
	routers[1].awaitKernelRoute("10.1.0.0/24", false)
	all[1].awaitRoutes("10.2.0.0/24 [c]")
}
