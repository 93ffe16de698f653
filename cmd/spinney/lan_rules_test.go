package main

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// A sample is a kind of UDP packet.
type sample struct {
	from, to uint16 // ports
	class    int    // the DS field
	options  bool   // in an extension header, if it is IPv6
}

func (k sample) mark(socket syscall.Conn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	// Each family refuses or ignores the other's.
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, k.class)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_TCLASS, k.class)
		if k.options {
			_ = unix.SetsockoptString(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DSTOPTS, "\x00\x00\x01\x04\x00\x00\x00\x00")
		}
	})
}

// passes sends a sample between two allowed packets, and reports whether it arrived with them.
func (k sample) passes(t *testing.T, path traffic.Path) bool {
	t.Helper()
	open := func(on traffic.Host, at netip.AddrPort, port uint16) *net.UDPConn {
		socket, err := traffic.ListenUDP(on, netip.AddrPortFrom(at.Addr(), port))
		fixture.Check(t, err)
		return socket
	}
	const allowed = 4000
	sockets := []*net.UDPConn{
		open(path.From, path.Source, allowed), open(path.To, path.Destination, allowed),
		open(path.From, path.Source, k.from), open(path.To, path.Destination, k.to),
	}
	fixture.Check(t, k.mark(sockets[2]))
	for _, sender := range []int{0, 2, 0} {
		_, err := sockets[sender].WriteTo([]byte("sample"), sockets[sender+1].LocalAddr())
		fixture.Check(t, err)
	}
	arrives := func(socket *net.UDPConn, within time.Duration) bool {
		fixture.Check(t, socket.SetReadDeadline(time.Now().Add(within)))
		_, err := socket.Read(make([]byte, 16))
		return err == nil
	}
	for range 2 {
		if !arrives(sockets[1], 20*time.Second) {
			t.Fatal("an allowed packet was lost")
		}
	}
	passed := arrives(sockets[3], 20*time.Millisecond)
	for _, socket := range sockets {
		fixture.Check(t, socket.Close())
	}
	return passed
}

func TestPolicyRulesHoldTowardsALAN(t *testing.T) {
	_, c, left, right := lans(t, false)
	paths := map[string]traffic.Path{
		"-4": between(left, "10.1.0.2", right, "203.0.113.2"),
		"-6": between(left, "2001:db8:1::2", right, "2001:db8:3::2"),
	}
	cases := []struct {
		rule string
		sample
	}{
		{"dport 22 prohibit", sample{from: 1000, to: 22}},
		{"ipproto udp sport 50-60 blackhole", sample{from: 53, to: 1000}},
		{"iif spinney0 tos 0x10 unreachable", sample{from: 1000, to: 1000, class: 0x10}},
		{"ipproto udp dport 23 prohibit", sample{from: 1000, to: 23, options: true}},
	}
	for family, path := range paths {
		for _, kind := range cases {
			fixture.Eventually(t, "it passes with no rule", func() bool { return kind.passes(t, path) })
			c.ip(family + " rule add " + kind.rule)
		}
	}
	for family, path := range paths {
		for _, kind := range cases {
			fixture.Eventually(t, fmt.Sprint("the rule holds: ", family, " ", kind.rule), func() bool { return !kind.passes(t, path) })
		}
		before := c.status().Gateway.ToLAN
		if !(sample{from: 1000, to: 80}).passes(t, path) || c.status().Gateway.ToLAN < before+3 {
			t.Error("XDP does not route what the rules allow, with", family)
		}
	}
}

func TestOnlyNeighboursInUseAreRefreshed(t *testing.T) {
	_, c, left, right := lans(t, false)
	mac := strings.Fields(right.ip("-br link show eth1"))[2]
	isStale := func(addr string) bool { return strings.Contains(c.ip("neighbour show "+addr), "STALE") }
	age := func(addr string) { c.ip("neighbour replace " + addr + " dev eth2 nud stale lladdr " + mac) }
	// So that right's own questions refresh nothing.
	own := strings.Fields(c.ip("-br link show eth2"))[2]
	right.ip("neighbour replace 203.0.113.1 dev eth1 nud permanent lladdr " + own)
	right.ip("neighbour replace 2001:db8:3::1 dev eth1 nud permanent lladdr " + own)
	// The second stream's next hop is a router.
	right.ip("address add 2001:db8:4::2/128 dev lo")
	c.ip("route add 2001:db8:4::/64 via 2001:db8:3::2")
	defer flow(between(left, "10.1.0.2", right, "203.0.113.2"), t).Stop()
	defer flow(between(left, "2001:db8:1::2", right, "2001:db8:4::2"), t).Stop()
	c.await("XDP routes the streams", func(s host.Status) bool { return s.Gateway.ToLAN > 100 })

	idle := []string{"203.0.113.7", "2001:db8:3::7"}
	busy := []string{"203.0.113.2", "2001:db8:3::2"}
	for _, addr := range append(idle, busy...) {
		age(addr)
	}
	for _, addr := range busy {
		fixture.Eventually(t, addr+" is checked", func() bool { return !isStale(addr) })
	}
	for _, addr := range idle {
		if !isStale(addr) {
			t.Error("an idle neighbour is checked:", c.ip("neighbour show "+addr))
		}
	}
}
