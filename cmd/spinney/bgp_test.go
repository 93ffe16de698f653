package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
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

// bgpGuide returns the guide's text, and its configurations for BIRD and FRR.
func bgpGuide(t *testing.T) (text, bird, frr string) {
	guide, err := os.ReadFile("../../docs/bgp.md")
	fixture.Check(t, err)
	parts := strings.Split(string(guide), "```")
	return string(guide), parts[1], parts[3]
}

// The gateways run what the guide says.
func TestSpinneyIsTheCoreBetweenTwoBGPRouters(t *testing.T) {
	fixture.NeedProgram(t, "bird")
	_, config, _ := bgpGuide(t)

	s, all := newJoinedSite(t, "abc")
	s.usePool("10.200.0.0/16")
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
		own := fmt.Sprintf("10.%d.0.0/24", 3+i)
		s.attach(s.machine(fmt.Sprint("server", i)), gateway, own)
		gateway.join("eth1", "--prefix", own, "--import", "100", "--table", "100")
		gateway.startBIRD(strings.NewReplacer(
			"192.0.2.1", inner, "192.0.2.2", outer, "65001", fmt.Sprint(65001+i), "10.3.0.0/24", own).Replace(config))
	}
	const borders = ", 10.3.0.0/24 [a], 10.4.0.0/24 [c]"
	all[1].awaitRoutes("10.1.0.0/24 [a], 10.2.0.0/24 [c]" + borders)
	routers[0].awaitKernelRoute("10.2.0.0/24", true)
	routers[1].awaitKernelRoute("10.1.0.0/24", true)
	reaches(between(routers[0], "10.1.0.1", routers[1], "10.2.0.1"), t)
	reaches(between(routers[1], "10.2.0.1", routers[0], "10.1.0.1"), t)
	reaches(between(routers[0], "10.1.0.1", all[0], "10.3.0.1"), t)
	reaches(between(routers[0], "10.1.0.1", all[2], "10.4.0.1"), t)
	reaches(between(routers[0], "10.1.0.1", all[2], all[2].status().IPv4.String()), t)

	routers[0].ip("address del 10.1.0.1/24 dev lo")
	routers[1].awaitKernelRoute("10.1.0.0/24", false)
	all[1].awaitRoutes("10.2.0.0/24 [c]" + borders)
}

const frrFolder = "/usr/lib/frr/"

// startFRR runs a daemon that shares no file or port with any other FRR.
func (m *machine) startFRR(name, config string) {
	base := filepath.Join(m.dir, name)
	daemon := exec.Command(frrFolder+name, "-f", m.write(name+".conf", config), "-i", base+".pid",
		"-z", filepath.Join(m.dir, "zserv"), "--vty_socket", m.dir, "-P", "0", "-u", "root", "-g", "frrvty")
	daemon.Stderr = os.Stderr
	fixture.Check(m.T, m.Do(daemon.Start))
	m.Cleanup(func() {
		_ = daemon.Process.Signal(syscall.SIGTERM) // so that it removes its files
		_ = daemon.Wait()
	})
	fixture.Eventually(m.T, name+" has started", func() bool {
		_, err := os.Stat(base + ".vty")
		return err == nil
	})
}

// Spinney's route is there first, and FRR must still put BGP's ahead of it.
func TestBesideFRRBGPsRoutesWin(t *testing.T) {
	fixture.NeedProgram(t, "bird")
	fixture.NeedProgram(t, frrFolder+"zebra")
	guide, _, config := bgpGuide(t)
	metric := regexp.MustCompile(`--import main --metric (\d+)`).FindStringSubmatch(guide)[1]

	s, all := newJoinedSite(t, "acrl")
	a := all[0]
	c := all[1]
	router := all[2]
	s.usePool("10.200.0.0/16")
	s.connect(a, c)
	wire := s.connect(a, router)
	fixture.Check(t, wire[0].AddAddress(prefix("192.0.2.1/30")))
	fixture.Check(t, wire[1].AddAddress(prefix("192.0.2.2/30")))
	s.attach(all[3], a, "10.3.0.0/24")
	router.ip("address add 10.1.0.1/24 dev lo")
	router.startBIRD(fmt.Sprintf(outsideRouter, "192.0.2.2", 65001, "192.0.2.1"))
	a.join("eth1", "--import", "main", "--metric", metric)
	c.join("eth1", "--prefix", "10.2.0.0/24")
	a.startFRR("zebra", "")
	a.startFRR("bgpd", config)
	for _, advertised := range []string{"10.2.0.0/24", "10.3.0.0/24", "10.200.0.0/16"} {
		router.awaitKernelRoute(advertised, true)
	}
	reaches(between(router, "10.1.0.1", c, settle(c, a).IPv4.String()), t)

	router.ip("address add 10.2.0.1/24 dev lo")
	a.awaitWays(map[string]string{"10.2.0.1": "eth2"})
	router.ip("address del 10.2.0.1/24 dev lo")
	a.awaitWays(map[string]string{"10.2.0.1": "spinney0"})
}
