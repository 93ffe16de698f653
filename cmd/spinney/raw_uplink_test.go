package main

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// dial joins two machines by a ppp0 each, as pppd would: with no Ethernet header, and a new index each time.
func (s *site) dial(ends [2]*machine, addresses [2]string) (hangUp func()) {
	var lines [2]*os.File
	for i, m := range ends {
		tun := &netlink.Tuntap{
			LinkAttrs:  netlink.LinkAttrs{Name: "ppp0"},
			Mode:       netlink.TUNTAP_MODE_TUN,
			Flags:      netlink.TUNTAP_NO_PI,
			NonPersist: true,
			Queues:     1,
		}
		fixture.Check(s, m.Do(func() error { return netlink.LinkAdd(tun) }))
		lines[i] = tun.Fds[0]
		m.run("ip", "link", "set", "ppp0", "mtu", "1492", "up")
		m.run("ip", "addr", "add", addresses[i], "peer", addresses[1-i], "dev", "ppp0")
	}
	for i, from := range lines {
		go func() {
			packet := make([]byte, 2000)
			for size, err := from.Read(packet); err == nil; size, err = from.Read(packet) {
				_, _ = lines[1-i].Write(packet[:size])
			}
		}()
	}
	hangUp = func() {
		_ = lines[0].Close()
		_ = lines[1].Close()
	}
	s.Cleanup(hangUp)
	return hangUp
}

func (m *machine) transfersTo(to *machine) {
	m.Helper()
	path := between(m, m.status().IPv4.String(), to, to.status().IPv4.String())
	_, err := traffic.Transfer(m.Context(), path, func(sent int64) bool { return sent < 1<<20 })
	fixture.Check(m.T, err)
}

func TestAnUplinkWithNoEthernetHeader(t *testing.T) {
	for name, c := range map[string]struct {
		addresses [2]string
		flags     []string
	}{
		"ipv4 by the routes":  {[2]string{"192.0.2.1", "192.0.2.2"}, nil},
		"ipv6 sealed by name": {[2]string{"2001:db8::1", "2001:db8::2"}, []string{"--uplink", "ppp0", "--seal", "udp", "--mtu", "1280"}},
	} {
		t.Run(name, func(t *testing.T) {
			s, ms := newJoinedSite(t, "hb")
			hub, branch := ms[0], ms[1]
			hangUp := s.dial([2]*machine{hub, branch}, c.addresses)
			flags := append([]string{"--peer", c.addresses[0]}, c.flags...)
			hub.join("--listen", "[::]")
			branch.join(flags...)
			settle(hub, branch)
			branch.transfersTo(hub)

			lost := outages(branch, hub)
			branch.kill()
			whileStopped := lost()
			branch.join(flags...)
			settle(hub, branch)
			if n := whileStopped + lost(); n != 0 {
				t.Errorf("a restart lost %d packets", n)
			}

			hangUp()
			branch.awaitLinksUp(0)
			s.dial([2]*machine{hub, branch}, c.addresses)
			settle(hub, branch)
			hub.transfersTo(branch)

			branch.kill()
			branch.do("unload").succeeds(t)
			if left := branch.run("ip", "link") + branch.run("tc", "filter", "show", "dev", "ppp0", "ingress"); strings.Contains(left, "spinney") || strings.Contains(left, "bpf") {
				t.Errorf("unload has left %s", left)
			}
		})
	}
}

func TestALinkInsideWireGuardGo(t *testing.T) {
	program := fixture.NeedProgram(t, "wireguard")
	s, ms := newJoinedSite(t, "ab")
	w := s.connect(ms[0], ms[1])
	var private, public [2]string
	for i, m := range ms {
		private[i] = s.write(m.node+".wg", m.run("wg", "genkey"))
		public[i] = strings.TrimSpace(m.run("sh", "-c", `wg pubkey <"$0"`, private[i]))
	}
	for i, m := range ms {
		name := "wg" + rand.Text()[:8] // all namespaces share the folder of its sockets
		socket := "/var/run/wireguard/" + name + ".sock"
		tunnel := exec.Command(program, "--foreground", name)
		fixture.Check(t, m.Do(tunnel.Start))
		t.Cleanup(func() {
			_ = tunnel.Process.Kill()
			_ = tunnel.Wait()
			_ = os.Remove(socket)
		})
		fixture.Eventually(t, "wireguard-go listens", func() bool {
			_, err := os.Stat(socket)
			return err == nil
		})
		fixture.Check(t, w[i].AddAddress(prefix(fmt.Sprintf("192.0.2.%d/24", 1+i))))
		m.run("wg", "set", name, "private-key", private[i], "listen-port", "51820",
			"peer", public[1-i], "endpoint", fmt.Sprintf("192.0.2.%d:51820", 2-i), "allowed-ips", "172.16.0.0/24")
		m.run("ip", "addr", "add", fmt.Sprintf("172.16.0.%d/24", 1+i), "dev", name)
		m.run("ip", "link", "set", name, "mtu", "1440", "up")
	}
	ms[0].join("--listen", "[::]", "--mtu", "1280")
	ms[1].join("--peer", "172.16.0.1", "--mtu", "1280")
	settle(ms...)
	ms[0].transfersTo(ms[1])
	ms[1].transfersTo(ms[0])
}
