package main

import (
	"bufio"
	"math/bits"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestGeocastAddress(t *testing.T) {
	for place, want := range map[string]string{"52.52,13.40": "3.4.2", "-33.9,151.2": "2.2.2"} {
		if got := decode[areaSummary](t, spinney(t, "geocast", "address", place, "--depth", "3", "--json")); got.Cells != want {
			t.Errorf("%s: %+v", place, got)
		}
	}
	spinney(t, "geocast", "address", "13,181").fails(t, 2, "a latitude lies")
	spinney(t, "geocast", "eval", "ring:5").fails(t, 1, "--destinations random")
	spinney(t, "run", "--geocast-rate", "5").fails(t, 2, "goes with --geocast")
}

const threePlaces = `
nodes:
  a: {location: [52.4, 4.9]}
  b:
  c: {coverage: [50, 8, 51, 9]}
`

func (m *machine) startGeocast(key string, flags ...string) {
	m.start(append(flags, "--geocast", "--geocast-key", writeFile(m.T, "key", key+" is the network's key\n"))...)
}

func (m *machine) awaitRouters(count int) {
	m.Helper()
	m.await("geocast has its routes", func(s host.Status) bool { return s.Geocast.Routers == count })
}

// hears sends until a listener has a message: the routers between may be a moment behind.
func (m *machine) hears(from *machine, area string) {
	m.Helper()
	var heard strings.Builder
	listen := command("geocast", "listen", "-c", "1", "--duration", "1m")
	listen.Stdout = &heard
	stderr, _ := listen.StderrPipe()
	fixture.Check(m.T, m.Do(listen.Start))
	bufio.NewScanner(stderr).Scan()
	done := make(chan error, 1)
	go func() { done <- listen.Wait() }()
	fixture.Eventually(m.T, "it is heard", func() bool {
		fixture.Check(m.T, from.Do(func() error { return command("geocast", "send", area, "hello\x1b").Run() }))
		return len(done) > 0
	})
	fixture.Check(m.T, <-done)
	if !strings.HasSuffix(heard.String(), "  hello\\x1b\n") {
		m.Errorf("heard %q", &heard)
	}
}

func TestGeocastOverUDPLinksOnOneInterface(t *testing.T) {
	s := newSite(t, threePlaces+"links:\n- {a: {udp: 192.168.0.2}, b: {udp: 192.168.1.2}}\n- {b: {udp: 192.168.1.2}, c: {udp: 192.168.2.2}}")
	router := s.machine("router")
	nodes := []*machine{s.machine("a"), s.machine("b"), s.machine("c")}
	for n, m := range nodes { // in generic mode, since the router's veths have no GRO
		s.attach(m, router, netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 168, byte(n), 0}), 24).String())
		m.startGeocast("this")
	}
	nodes[1].awaitRouters(3)
	nodes[0].hears(nodes[1], "45,0,55,10")
	nodes[2].hears(nodes[1], "45,0,55,10")
	nodes[2].hears(nodes[0], "50.5,8.5")

	nodes[1].kill()
	nodes[1].startGeocast("this")
	nodes[2].hears(nodes[0], "50.5,8.5")
	nodes[1].kill()
	nodes[1].start()
	nodes[0].awaitRouters(1)
	fixture.Check(t, nodes[1].Do(func() error {
		finish(t, command("geocast", "send", "1", "x")).fails(t, 1, "not a node with geocast on")
		return nil
	}))
	if nodes[1].awaitLinks("up", "up").Counters.Dropped["geocast_off"] == 0 {
		t.Error("its neighbours' advertisements were not counted")
	}
}

// tapAdvertisement returns a frame that an agent sends on an interface, and a way to send others.
func tapAdvertisement(t *testing.T, end *fabric.End) (frame []byte, send func([]byte)) {
	var fd int
	fixture.Check(t, end.Do(func(link netlink.Link) (err error) {
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0); err == nil {
			err = unix.Bind(fd, &unix.SockaddrLinklayer{
				Ifindex:  link.Attrs().Index,
				Protocol: bits.ReverseBytes16(unix.ETH_P_ALL),
			})
		}
		return err
	}))
	t.Cleanup(func() { _ = unix.Close(fd) })
	fixture.Eventually(t, "it advertises", func() bool {
		for frame = make([]byte, 1500); ; {
			size, _, err := unix.Recvfrom(fd, frame, unix.MSG_DONTWAIT)
			if err != nil || size > 80 && frame[15] == uint8(bpf.ControlAdvertisement) && slices.Equal(frame[6:12], end.MAC) {
				frame = frame[:max(size, 0)]
				return err == nil
			}
		}
	})
	return frame, func(data []byte) {
		_, err := unix.Write(fd, data)
		fixture.Check(t, err)
	}
}

func TestBadAdvertisementsAreCounted(t *testing.T) {
	s := newSite(t, threePlaces+"links: [{a: eth1, b: eth1}, {b: eth2, c: eth1}]")
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	w := s.connect(a, b)
	s.connect(b, c)
	a.startGeocast("this")
	b.startGeocast("this", "--metrics", "127.0.0.1:9746", "--geocast-coverage", "-10,10")
	b.awaitRouters(2)
	frame, send := tapAdvertisement(t, w[0])
	before := b.awaitLinks("up", "no_echo").Geocast.Refused
	forged := slices.Clone(frame)
	forged[len(forged)-20]++
	for _, data := range [][]byte{frame, forged, frame[:len(frame)-1], append(slices.Clone(frame), make([]byte, 1200)...)} {
		send(data)
	}
	b.await("all four are counted", func(s host.Status) bool {
		return !slices.ContainsFunc([]geocast.Refusal{
			geocast.Replayed, geocast.Forged, geocast.Truncated, geocast.Oversized,
		},
			func(r geocast.Refusal) bool { return s.Geocast.Refused[r] != before[r]+1 })
	})
	if want := `spinney_geocast_refused_total{reason="forged"} 1` + "\n"; !strings.Contains(b.metrics(), want) {
		t.Errorf("no %s", want)
	}
	if shown := b.do("show").succeeds(t); !strings.Contains(shown, "refused: forged 1, oversized 1, ") {
		t.Errorf("show says\n%s", shown)
	}
	c.startGeocast("another")
	if s := b.await("the other key is refused", func(s host.Status) bool { return s.Geocast.Refused[geocast.Forged] > 1 }); s.Geocast.Routers != 2 {
		t.Errorf("%+v", s.Geocast)
	}
	b.hears(a, "-10,10")
}

const threePlacesInLine = threePlaces + "links:\n- {a: eth1, b: eth1}\n- {b: eth2, c: eth1}"

func TestARestartLosesNoGeocast(t *testing.T) {
	t.Parallel()
	for _, kind := range append([]string{"planned", "joined"}, releases[1:]...) {
		t.Run(kind, func(t *testing.T) { restartUnderGeocast(newSite(t, threePlacesInLine), kind) })
	}
}

// The first release forgets a neighbour that is slow to restart, so this runs beside no other test.
func TestAnUpgradeFromTheFirstReleaseLosesNoGeocast(t *testing.T) {
	fixture.NeedRoot(t)
	restartUnderGeocast(newLoneSite(t, threePlacesInLine), releases[0])
}

func restartUnderGeocast(s *site, kind string) {
	t := s.T
	if slices.Contains(releases, kind) {
		s.planForReleases()
	}
	s.key = s.dir + "/key"
	spinney(t, "key", "-o", s.key).succeeds(t)
	a := s.machine("a")
	b := s.machine("b")
	c := s.machine("c")
	s.connect(a, b)
	s.connect(b, c)
	start := func(m *machine) {
		if kind == "joined" {
			m.join("eth*", "--geocast", "--geocast-coverage",
				map[bool]string{true: "50,8,51,9", false: "1,1"}[m == c])
		} else {
			m.startGeocast("this")
		}
	}
	all := []*machine{b, a, c}
	for _, m := range all {
		if slices.Contains(releases, kind) {
			m.binary = released(t, kind)
		}
		start(m)
	}
	for _, m := range all {
		m.awaitRouters(3)
	}
	if kind == "joined" {
		settle(all...)
	}
	path := between(a, a.status().IPv6.String(), c, c.status().IPv6.String())
	path.Area = geocast.AreaOfBox(topo.Box{South: 50.4, West: 8.4, North: 50.6, East: 8.6}, 10).Addr()
	stream := flow(path, t)
	for _, m := range all {
		program := m.ip("link show spinney-geo")
		m.kill()
		if kind == "planned" && m == b {
			time.Sleep(geocast.Expiry + geocast.Interval) // the fault outlasts every advertisement
		}
		m.binary = ""
		start(m)
		fixture.Eventually(t, "the new programs have taken over", func() bool {
			return m.ip("link show spinney-geo") != program
		})
		m.awaitRouters(3)
		if lost := lost(stream, t); lost != 0 {
			t.Fatalf("the restart of %s lost %d packets", m.node, lost)
		}
	}
}
