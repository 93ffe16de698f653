package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

func isUpAndSealed(l agent.LinkStatus) bool { return l.Sealed && l.State == agent.Up }

func TestSomebodyOnThePathOfASealedLink(t *testing.T) {
	t.Parallel()
	for kind, network := range map[string]string{"Ethernet": "", "IPv4": "192.0.2.", "IPv6": "2001:db8::"} {
		t.Run(kind, func(t *testing.T) {
			p := newTappedPair(t, network)
			a, b := p.a, p.b
			p.restart(a, "--seal", "eth1", "--mtu", "1300")
			p.restart(b)
			settle(a, b)
			b.awaitLink("one end's word is enough", isUpAndSealed)

			const count = 20
			secret := []byte("what nobody on the path may read")
			to := netip.AddrPortFrom(b.status().IPv4, 5001)
			receiver, err := traffic.ListenUDP(b.Do, to)
			fixture.Check(t, err)
			defer func() { _ = receiver.Close() }()
			sender, err := traffic.ListenUDP(a.Do, netip.AddrPortFrom(a.status().IPv4, 5001))
			fixture.Check(t, err)
			defer func() { _ = sender.Close() }()
			for range count {
				_, err := sender.WriteToUDPAddrPort(secret, to)
				fixture.Check(t, err)
			}
			b.await("they have come", func(s host.Status) bool { return s.Counters.Delivered == count })

			sent := p.heard(p.wires[0][0])
			for _, frame := range slices.Concat(sent, p.heard(p.wires[1][0])) {
				if !isSealed(frame) || bytes.Contains(frame, secret[:8]) || bytes.Contains(frame, to.Addr().AsSlice()) {
					t.Fatalf("it reads %x", frame)
				}
			}

			p.send(sent...)
			b.awaitDropped("replayed", len(sent))
			for i, frame := range sent {
				altered := bytes.Clone(frame)
				altered[startOf(frame)+5]++ // a counter that has not come yet
				inClear := slices.Delete(bytes.Clone(frame), startOf(frame), startOf(frame)+28)
				copy(inClear[startOf(frame):], []byte{1, byte(i % 2 * 0x80)})
				p.send(altered, inClear)
			}
			b.awaitDropped("forged", len(sent))
			b.awaitDropped("unsealed", len(sent))

			// Its own frames come back to it, dressed as the neighbour's.
			own := p.heard(p.wires[1][0])
			before := b.status().Counters.Dropped
			for _, frame := range own {
				p.send(slices.Concat(sent[0][:startOf(sent[0])], frame[startOf(frame):]))
			}
			b.await("they are refused", func(s host.Status) bool {
				now := s.Counters.Dropped
				return now["forged"]+now["no_key"] >= before["forged"]+before["no_key"]+uint64(len(own))
			})
			l := b.link()
			if delivered := b.status().Counters.Delivered; delivered != count || l.Flaps != 0 || l.Forged == 0 || l.Replayed == 0 {
				t.Errorf("%d packets were delivered, and the link is %+v", delivered, l)
			}
			if shown := b.do("show").succeeds(t); !strings.Contains(shown, "up, sealed") || !strings.Contains(shown, "replayed frames") {
				t.Error(shown)
			}

			fixture.Check(t, p.wires[0][1].Cut())
			recorded := p.heard(p.wires[0][0])
			recorded = recorded[len(recorded)-min(len(recorded), 50):]
			b.awaitLink("replayed echoes do not keep it up", func(now agent.LinkStatus) bool {
				p.send(recorded...)
				return now.State == agent.NoEcho && now.Remote == l.Remote
			})
		})
	}
}

func TestASealedLinkLosesNothing(t *testing.T) {
	t.Parallel()
	for kind, network := range map[string]string{"Ethernet": "", "UDP": "192.0.2."} {
		t.Run(kind, func(t *testing.T) {
			p := newTappedPair(t, network)
			a, b := p.a, p.b
			p.restart(a)
			p.restart(b)
			settle(a, b)
			if warned := strings.Contains(fmt.Sprint(a.status().Warnings), "is in clear"); warned != (network != "") || a.link().Sealed {
				t.Errorf("in clear, it is %+v", a.status())
			}
			check := stream(a, b)
			seal := []string{"--seal", "eth1", "--key-lifetime", "50ms"}
			p.restart(a, seal...)
			a.awaitLink("it is sealed", isUpAndSealed)
			b.awaitLink("it is sealed", isUpAndSealed)
			check("turning sealing on")
			inClear := len(slices.DeleteFunc(p.heard(p.wires[0][0]), isSealed))

			a.awaitLink("the key has changed 100 times", func(l agent.LinkStatus) bool { return l.KeyChanges >= 100 })
			check("changes of key")
			p.restart(b)
			check("a restart")

			a.kill()
			b.kill()
			for began := time.Now(); fixture.FullSize() && time.Since(began) < time.Minute; {
				check("a minute with no agents")
			}
			check("both agents' absence")
			p.restart(b)
			b.awaitLink("it probes with no channel", func(l agent.LinkStatus) bool { return isUpAndSealed(l) && l.RoundTrip > 0 })
			p.restart(a, seal...)
			settle(a, b)
			check("their return")
			if now := len(slices.DeleteFunc(p.heard(p.wires[0][0]), isSealed)); now != inClear || len(a.status().Warnings) > 0 {
				t.Errorf("%d frames have gone in clear since it was sealed, and it warns %q", now-inClear, a.status().Warnings)
			}

			p.restart(a)
			fixture.Eventually(t, "the operator has made it clear", func() bool {
				return len(slices.DeleteFunc(p.heard(p.wires[0][0]), isSealed)) > inClear+1000
			})
			check("turning sealing off")
			if b.link().Sealed {
				t.Error("it still says that it is sealed")
			}
		})
	}
}

// copyState returns a function that puts a machine's files back as they are now.
func (m *machine) copyState() (restore func()) {
	files := map[string][]byte{}
	names, _ := filepath.Glob(filepath.Join(m.stateDir(), "joined*"))
	for _, name := range names {
		files[name], _ = os.ReadFile(name)
	}
	return func() {
		fixture.Check(m.T, os.MkdirAll(m.stateDir(), 0o700))
		for name, data := range files {
			fixture.Check(m.T, os.WriteFile(name, data, 0o600))
		}
	}
}

func TestNoKeyHasOneCounterTwiceIfKilledAtAnyStep(t *testing.T) {
	steps := 5
	if fixture.FullSize() {
		steps = 40
	}
	p := newTappedPair(t, "192.0.2.")
	a, b := p.a, p.b
	seal := []string{"--seal", "udp", "--key-lifetime", "50ms"}
	p.restart(b, "--key-lifetime", "50ms")
	began := time.Now()
	p.restart(a, seal...)
	took := time.Since(began) + 100*time.Millisecond
	settle(a, b)
	restore := a.copyState()
	check := stream(a, b)
	for step := range steps {
		a.kill()
		a.spawn(a.command(slices.Concat([]string{"join", "--key", a.key, "--probe-misses", "30"}, seal, p.flags[a])...))
		time.Sleep(took * time.Duration(step+1) / time.Duration(steps)) // chooses the moment of the kill
		p.restart(a, seal...)
	}
	check("the kills")

	a.kill()
	restore()
	p.restart(a, seal...)
	check("a restored state directory")

	// As after a reboot, but with its old state, and so its old ID.
	a.kill()
	a.do("unload").succeeds(t)
	restore()
	p.restart(a, seal...)
	a.awaitLink("it has new keys", func(l agent.LinkStatus) bool { return isUpAndSealed(l) && l.KeyChanges > 5 })
	for _, w := range p.wires {
		frames := p.heard(w[0])
		if nonces := noKeystreamRepeats(t, frames); nonces < 100 || slices.ContainsFunc(frames, func(f []byte) bool { return !isSealed(f) }) {
			t.Errorf("there were %d nonces, or a frame in clear", nonces)
		}
	}
}

func TestALinkToAReleasedHostStaysOutUntilItCanBeSealed(t *testing.T) {
	old := released(t, "71a799c")
	p := newTappedPair(t, "192.0.2.")
	a, b := p.a, p.b
	b.binary = old
	p.restart(a)
	p.restart(b)
	settle(a, b)
	stream(a, b)("a clear link")

	p.restart(a, "--seal", "udp")
	a.awaitLink("it is out", func(l agent.LinkStatus) bool { return l.State == agent.NoKeys })
	a.awaitTrouble(`"b" runs an earlier release, which cannot seal`)
	b.awaitLink("it is out", func(l agent.LinkStatus) bool { return l.State != agent.Up })
	sent := len(p.heard(p.wires[0][0]))
	p.restart(a, "--seal", "udp")
	a.awaitDropped("unsealed", int(a.status().Counters.Dropped["unsealed"])+20)
	if now := len(p.heard(p.wires[0][0])); now != sent {
		t.Errorf("it has sent %d more frames", now-sent)
	}

	b.kill()
	b.binary = ""
	p.restart(b)
	settle(a, b)
	b.awaitLink("it is sealed", isUpAndSealed)
}

func TestANarrowLinkNamesTheMTUThatWouldDo(t *testing.T) {
	p := newTappedPair(t, "2001:db8::")
	a, b := p.a, p.b
	names := func(mtu int) func(agent.LinkStatus) bool {
		return func(l agent.LinkStatus) bool {
			return l.State == agent.SmallMTU && strings.Contains(l.Detail, fmt.Sprintf("`--mtu %d`", mtu))
		}
	}
	// The switch is as narrow as PPPoE.
	fixture.Check(t, p.wires[0][1].Do(func(l netlink.Link) error { return netlink.LinkSetMTU(l, 1492) }))
	p.restart(a, "--seal", "udp")
	p.restart(b)
	a.awaitLink("its own interface is too narrow", names(1300))
	p.restart(a, "--seal", "udp", "--mtu", "1300")
	a.awaitLink("the path is", names(1292))
	p.restart(a, "--seal", "udp", "--mtu", "1292")
	b.await("the whole network has that MTU", func(s host.Status) bool { return s.Nodes == 2 && s.MTU == 1292 })
	settle(a, b)
	stream(b, a)("full-size packets")
}

func TestBadSealsAndMTUsAreRefused(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	spinney(t, "key", "-o", key).succeeds(t)
	spinney(t, "run", "--plan", "x", "--seal", "udp").fails(t, 2, "cannot go with a plan file")
	spinney(t, "lab", "up", "abilene", "--seal").fails(t, 2, "need --join")
	for want, flags := range map[string][]string{
		"eth2 is neither":     {"--seal", "eth2"},
		"so not to 1279":      {"--mtu", "1279"},
		"from the key's 1320": {"--mtu", "1321"},
		"at least 50ms":       {"--key-lifetime", "1ms"},
	} {
		spinney(t, append([]string{"join", "eth1", "--key", key}, flags...)...).fails(t, 2, want)
	}
}
