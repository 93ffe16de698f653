package main

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

func TestNobodyIsToldUnreachableWhileAnotherGatewayLives(t *testing.T) {
	s := newSite(t, `
nodes: {a: , b: {prefixes: 10.9.0.0/24}, c: {prefixes: 10.9.0.0/24}}
links: [{a: eth1, b: eth1}, {a: eth2, c: eth1, cost: 5}]`)
	a := s.machine("a")
	near := s.machine("b")
	far := s.machine("c")
	wire := s.connect(a, near)
	s.connect(a, far)
	server, _ := s.serve(near, far)
	a.start("--probe-interval", "50ms") // the calls then take long to find a death
	near.start()
	far.start()
	a.awaitLinksUp(2)
	stream := flow(between(a, "100.64.0.1", server, "10.9.0.9"), t)
	near.awaitTraffic()
	before := a.unreachables()

	fixture.Check(t, wire[1].Cut())
	far.awaitTraffic()
	lost(stream, t)
	if told := a.unreachables(); told != before {
		t.Errorf("the host's count of ICMP errors went from %s to %s", before, told)
	}

	// The dead gateway's own address has no stand-in.
	fixture.Check(t, a.Do(func() error {
		conn, err := net.Dial("tcp", "100.64.0.2:9")
		if err == nil {
			_ = conn.Close()
		}
		if !strings.Contains(fmt.Sprint(err), "no route to host") {
			t.Errorf("a connection to the dead gateway: %v", err)
		}
		return nil
	}))
}

// unreachables returns the kernel's count of the ICMP errors of that type that have come in.
func (m *machine) unreachables() string {
	m.Helper()
	return strings.Fields(m.run("nstat", "-asz", "IcmpInDestUnreachs"))[2]
}

func TestManyPrefixesWithOneTroubleTakeOneLine(t *testing.T) {
	s, all := newJoinedSite(t, "ab")
	a := all[0]
	s.connect(a, all[1])
	lan := s.attach(s.machine("server"), a, "10.8.0.0/16")
	a.join("eth1")
	add := []string{"prefix", "add"}
	for n := range 200 {
		add = append(add, fmt.Sprintf("10.7.%d.0/24", n), fmt.Sprintf("10.8.%d.0/24", n))
	}
	a.do(add...).succeeds(t)
	fixture.Check(t, lan[0].Cut())
	a.await("the LAN is down", func(s host.Status) bool { return strings.Contains(fmt.Sprint(s.Troubles), "eth2 is down") })
	shown := a.do("show").stdout
	for _, want := range []string{
		"200 prefixes are announced, but this host has no route to them: 10.7.0.0/24, 10.7.1.0/24, 10.7.2.0/24 and 197 more",
		"200 prefixes are each withdrawn while eth2 is down: 10.8.0.0/24, 10.8.1.0/24, 10.8.2.0/24 and 197 more",
	} {
		if !strings.Contains(shown, want) || strings.Count(shown, "/24") != 6 {
			t.Fatalf("show says\n%s", shown)
		}
	}
}
