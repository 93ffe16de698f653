package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/traffic"
)

// lansTalk needs path-MTU discovery: the LANs have an MTU of 1,500, as the links do.
func lansTalk(a, c *machine) {
	left := a.machine("left")
	right := a.machine("right")
	a.attach(left, a, "10.1.0.0/24", "2001:db8:1::/64")
	a.attach(right, c, "203.0.113.0/24", "2001:db8:3::/64")
	for _, path := range []traffic.Path{between(left, "10.1.0.2", right, "203.0.113.2"), between(right, "2001:db8:3::2", left, "2001:db8:1::2")} {
		_, err := traffic.Transfer(a.Context(), path, func(sent int64) bool { return sent < 4<<20 })
		fixture.Check(a.T, err)
	}
}

func TestLANsTalkOverEthernet(t *testing.T) {
	a, _, c := line(t)
	lansTalk(a, c)
}

func TestLANsTalkOverUDPThroughARouter(t *testing.T) {
	t.Parallel()
	for _, underlay := range []struct{ network, mode string }{{"192.168.%d.0/24", "native"}, {"fd00:%d::/64", "native"}, {"192.168.%d.0/24", "generic"}} {
		t.Run(underlay.mode, func(t *testing.T) {
			address := func(n int) netip.Addr {
				return netip.MustParsePrefix(fmt.Sprintf(underlay.network, n)).Addr().Next().Next()
			}
			s := newSite(t, threeNodes+fmt.Sprintf("links:\n- {a: {udp: '%s'}, b: {udp: '%s'}}\n- {b: {udp: '%[2]s'}, c: {udp: '%s'}}", address(0), address(1), address(2)))
			router := s.machine("router")
			nodes := []*machine{s.machine("a"), s.machine("b"), s.machine("c")}
			for n, m := range nodes {
				w := s.attach(m, router, fmt.Sprintf(underlay.network, n))
				// Only a veth with GRO takes native redirects. And a's default route is to be Spinney's.
				fixture.Check(t, router.Do(func() error {
					return nic.SetFeatures(w[1].Interface, map[string]bool{"rx-gro": underlay.mode == "native"})
				}))
				fixture.Check(t, m.Do(func() error {
					gateway := address(n).Prev().AsSlice()
					return errors.Join(netlink.RouteDel(&netlink.Route{Gw: gateway}),
						netlink.RouteAdd(&netlink.Route{
							Gw:  gateway,
							Dst: nic.IPNet(netip.PrefixFrom(address(0), 16).Masked()),
						}))
				}))
			}
			startAll(nodes...)
			want := underlay.mode
			if _, known := nic.XDP(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); !known {
				want = "generic" // before Linux 6.3 the agent cannot tell
			}
			if mode := nodes[1].awaitLinks("up", "up").Mode; string(mode) != want || strings.Contains(nodes[1].log(), "generic XDP") != (want == "generic") {
				t.Errorf("mode %s", mode)
			}
			lansTalk(nodes[0], nodes[2])
			// Ordinary traffic goes on as before.
			_, err := traffic.Transfer(t.Context(), between(nodes[0], address(0).String(), nodes[1], address(1).String()), func(sent int64) bool { return sent == 0 })
			fixture.Check(t, err)
		})
	}
}

func TestInterfacesComeAndGo(t *testing.T) {
	s := newSite(t, ethernetLine)
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	a.start("--link", "b=uplink")
	b.start("--link", "a=uplink")
	c.start("--link", "b=uplink")
	a.awaitLinks("missing")
	plug := func(far *machine) fabric.End {
		veth := &netlink.Veth{
			LinkAttrs:     netlink.NewLinkAttrs(),
			PeerName:      "uplink",
			PeerNamespace: netlink.NsFd(far.Namespace),
			PeerTxQLen:    -1,
		}
		veth.Name = "uplink"
		fixture.Check(t, a.Do(func() error { return netlink.LinkAdd(veth) }))
		w := fabric.Wire{{Host: a.Host, Interface: "uplink"}, {Host: far.Host, Interface: "uplink"}}
		fixture.Check(t, w.Mend())
		return *w[0]
	}
	end := plug(c)
	if detail := a.awaitLinks("wrong_node").Neighbours[0].Links[0].Detail; !strings.Contains(detail, `leads to "c"`) {
		t.Error(detail)
	}
	for range 2 {
		fixture.Check(t, end.Do(netlink.LinkDel))
		a.awaitLinks("missing")
		end = plug(b)
		a.awaitLinks("up")
		b.awaitLinks("up", "missing")
		for _, m := range []*machine{a, b} { // a late segment of the last transfer may have found no path
			m.await("no destination is marked as dead", func(s host.Status) bool { return s.Unreachable == 0 })
		}
		_, err := traffic.Transfer(t.Context(), between(a, "100.64.0.1", b, "100.64.0.2"), func(sent int64) bool {
			return sent == 0
		})
		fixture.Check(t, err)
	}
}

func TestLossInOneDirectionTakesBothEndsDown(t *testing.T) {
	a, b, _ := line(t)
	w := fabric.Wire{{Host: a.Host, Interface: "eth1"}, {Host: b.Host, Interface: "eth1"}}
	fixture.Check(t, fabric.Deafen(w[0]))
	a.awaitLinks("no_echo")
	b.awaitLinks("no_echo", "up")
	fixture.Check(t, w.Unsilence())
	a.awaitLinks("up")
	b.awaitLinks("up", "up")
}

func TestAnotherProgramIsNotDisplacedUnasked(t *testing.T) {
	s := newSite(t, ethernetLine)
	a := s.machine("a")
	end := s.connect(a, s.machine("b"))[0]
	pass, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type:         ebpf.XDP,
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()},
	})
	fixture.Check(t, err)
	fixture.Check(t, errors.Join(end.Do(func(link netlink.Link) error { return netlink.LinkSetXdpFd(link, pass.FD()) }), pass.Close()))
	a.do("run", "--plan", s.plan, "--node", "a").fails(t, 1, "eth1 already runs the XDP program")
	a.start("--replace-xdp")
	a.awaitLinks("no_echo")
}

func TestUnloadRemovesEverything(t *testing.T) {
	_, b, c := line(t)
	c.kill()
	for _, m := range []*machine{b, c} {
		m.do("unload").succeeds(t)
		var links []netlink.Link
		fixture.Check(t, m.Do(func() (err error) {
			links, err = netlink.LinkList()
			return err
		}))
		for _, link := range links {
			if attrs := link.Attrs(); strings.HasPrefix(attrs.Name, "spinney") || attrs.Xdp != nil && attrs.Xdp.Attached {
				t.Errorf("%s is still Spinney's on %s", attrs.Name, m.node)
			}
		}
		if left, _ := os.ReadDir(m.stateDir()); len(left) > 0 {
			t.Errorf("%v are left", left)
		}
	}
	fixture.Check(t, b.agent.Wait())
}

func TestStateIsRootsAloneAndOneAgents(t *testing.T) {
	_, b, _ := line(t)
	b.do("run").fails(t, 1, "another agent is running")
	if info, err := os.Stat(b.stateDir()); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("%v, %v", info, err)
	}
}

func (m *machine) metrics() string {
	var conn net.Conn
	fixture.Check(m.T, m.Do(func() (err error) {
		conn, err = net.Dial("tcp", "127.0.0.1:9746")
		return err
	}))
	defer func() { _ = conn.Close() }()
	_, _ = io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	fixture.Check(m.T, err)
	page, err := io.ReadAll(response.Body)
	fixture.Check(m.T, errors.Join(err, response.Body.Close()))
	return string(page)
}

func TestMetrics(t *testing.T) {
	s := newSite(t, `
nodes: {a: , 'b"\{': }
links: {a: eth1, 'b"\{': eth1}`)
	a := s.machine("a")
	b := s.machine(`b"\{`)
	s.connect(a, b)
	b.start()
	a.start("--metrics", "127.0.0.1:9746")
	a.awaitLinks("up")
	socket, err := traffic.ListenUDP(a.Do, netip.MustParseAddrPort("100.64.0.1:1"))
	fixture.Check(t, err)
	for _, to := range []string{"100.64.0.2:1", "100.64.0.3:1"} {
		_, err = socket.WriteToUDPAddrPort(nil, netip.MustParseAddrPort(to))
		fixture.Check(t, err)
	}
	fixture.Check(t, socket.Close())
	a.await("both are counted", func(s host.Status) bool {
		return s.Counters.Injected == 1 && s.Counters.Dropped["no_route"] == 1
	})
	page := a.metrics()
	for _, want := range []string{
		`spinney_epoch{role="active"} 1`, `spinney_neighbour_up{neighbour="b\"\\{"} 1`, `spinney_dropped_packets_total{reason="no_route"} 1`,
		`spinney_link_sent_packets_total{interface="eth1",neighbour="b\"\\{",udp_remote=""} 1`,
	} {
		if !strings.Contains(page, want+"\n") {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
}

func TestDoctor(t *testing.T) {
	s := newSite(t, ethernetLine)
	a := s.machine("a")
	fixture.Check(t, s.connect(a, s.machine("b"))[0].Cut())
	fixture.Check(t, a.Do(func() error {
		if r := finish(t, command("doctor", "eth1", "eth9")); r.status != 1 || !strings.Contains(r.stdout, "ip link set eth1 up") || !strings.Contains(r.stdout, "no such interface") {
			t.Errorf("%+v", r)
		}
		return nil
	}))
}
