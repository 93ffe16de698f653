package agent_test

import (
	"errors"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

func newHosts(t *testing.T, count int) (f *fabric.Fabric, hosts []*fabric.Host) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, f.Remove()) })
	for range count {
		h, err := f.AddHost()
		fixture.Check(t, err)
		hosts = append(hosts, h)
	}
	return f, hosts
}

func connect(t *testing.T, f *fabric.Fabric, a, b *fabric.Host) fabric.Wire {
	w, err := f.Connect(a, b, 1500)
	fixture.Check(t, err)
	return w
}

// start runs a node of line:2, which has patience enough for an emulated CPU.
func start(t *testing.T, hosts []*fabric.Host, node int, cable agent.Cable) *agent.Agent {
	return startIn(t, "", hosts, node, cable)
}

func startIn(t *testing.T, mode agent.Mode, hosts []*fabric.Host, node int, cable agent.Cable) *agent.Agent {
	a, err := agent.Start(agent.Config{
		Mode:          mode,
		Node:          fmt.Sprint(node),
		Namespace:     &hosts[node].Namespace,
		ProbeInterval: 50 * time.Millisecond,
		ProbeMisses:   40,
		Wiring:        func(*plan.Plan, int) (agent.Cable, error) { return cable, nil },
	}, agent.Plans{Active: fixture.Plan(t, fixture.Generate(t, "line:2"), plan.Options{})})
	fixture.Check(t, err)
	t.Cleanup(a.Close)
	return a
}

func statusOf(t *testing.T, a *agent.Agent) agent.Status {
	s, err := a.Status()
	fixture.Check(t, err)
	return s
}

var second = netip.MustParseAddrPort("100.64.0.2:9")

func talk(t *testing.T, hosts []*fabric.Host) {
	t.Helper()
	fixture.Check(t, traffic.AwaitAnswer(t.Context(),
		traffic.Path{From: hosts[0].Do, To: hosts[1].Do, Destination: second}, time.Minute))
}

// add makes an interface of a kind that `make test-kernel` has, and other kernels may lack.
func add(t *testing.T, h *fabric.Host, link netlink.Link) {
	err := h.Do(func() error { return errors.Join(netlink.LinkAdd(link), netlink.LinkSetUp(link)) })
	if errors.Is(err, unix.EOPNOTSUPP) && os.Getenv("SPINNEY_DEBIAN_KERNEL") == "" {
		t.Skipf("this kernel has no %s; `make test-kernel` runs this on one that has", link.Type())
	}
	fixture.Check(t, err)
}

// bondedPair joins two hosts by two wires, which each has in a bond named trunk.
func bondedPair(t *testing.T) (hosts []*fabric.Host, wires []fabric.Wire) {
	f, hosts := newHosts(t, 2)
	wires = []fabric.Wire{connect(t, f, hosts[0], hosts[1]), connect(t, f, hosts[0], hosts[1])}
	for side, h := range hosts {
		bond := netlink.NewLinkBond(netlink.LinkAttrs{Name: "trunk"})
		bond.Mode = netlink.BOND_MODE_BALANCE_XOR
		bond.Miimon = 50
		add(t, h, bond)
		for _, w := range wires {
			fixture.Check(t, w[side].Do(func(port netlink.Link) error {
				return errors.Join(netlink.LinkSetDown(port), netlink.LinkSetMaster(port, bond), netlink.LinkSetUp(port))
			}))
		}
	}
	return hosts, wires
}

func TestALinkOnABondIsNative(t *testing.T) {
	hosts, wires := bondedPair(t)
	a := start(t, hosts, 0, agent.Cable{Interface: "trunk"})
	start(t, hosts, 1, agent.Cable{Interface: "trunk"})
	for _, w := range wires {
		fixture.Check(t, w[0].Cut())
		talk(t, hosts)
		fixture.Check(t, w.Mend())
	}
	if mode := statusOf(t, a).Mode; mode != agent.Native {
		t.Error(mode)
	}
}

// sendAstray sends a frame of Spinney's type to an address that no host has.
func sendAstray(t *testing.T, from *fabric.End) {
	fixture.Check(t, from.Do(func(port netlink.Link) error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		to := &unix.SockaddrLinklayer{
			Ifindex:  port.Attrs().Index,
			Protocol: bits.ReverseBytes16(bpf.EtherType),
			Halen:    6,
			Addr:     [8]byte{2, 0xbb, 0, 0, 0, 1},
		}
		return errors.Join(unix.Sendto(fd, make([]byte, 64), 0, to), unix.Close(fd))
	}))
}

func TestABondTakesOnlyItsOwnFrames(t *testing.T) {
	for _, mode := range []agent.Mode{agent.Native, agent.Generic} {
		t.Run(string(mode), func(t *testing.T) {
			hosts, wires := bondedPair(t)
			startIn(t, mode, hosts, 0, agent.Cable{Interface: "trunk"})
			a := startIn(t, mode, hosts, 1, agent.Cable{Interface: "trunk"})
			talk(t, hosts)
			for sent, w := range wires {
				sendAstray(t, w[0])
				fixture.Eventually(t, "the port has dropped it, and no other", func() bool {
					return statusOf(t, a).Counters.Dropped["other_host"] == uint64(sent+1)
				})
			}
			trunk := fabric.End{Host: hosts[1], Interface: "trunk"}
			fixture.Check(t, trunk.Do(func(bond netlink.Link) error {
				return netlink.LinkSetHardwareAddr(bond, net.HardwareAddr{2, 0xaa, 0, 0, 0, 1})
			}))
			for _, w := range wires {
				fixture.Check(t, w[0].Cut())
				talk(t, hosts)
				fixture.Check(t, w.Mend())
			}
		})
	}
}

// A VLAN's driver has no XDP, so this also shows a generic attachment.
func TestALinkOnAVLAN(t *testing.T) {
	f, hosts := newHosts(t, 2)
	for side, end := range connect(t, f, hosts[0], hosts[1]) {
		vlan := &netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Name: "tagged"}, VlanId: 7}
		fixture.Check(t, end.Do(func(parent netlink.Link) error {
			vlan.ParentIndex = parent.Attrs().Index
			return nil
		}))
		add(t, hosts[side], vlan)
		start(t, hosts, side, agent.Cable{Interface: "tagged"})
	}
	talk(t, hosts)
}

func TestCaptureNeedsOnlyTheServicesCapabilities(t *testing.T) {
	f, hosts := newHosts(t, 2)
	connect(t, f, hosts[0], hosts[1])
	a := start(t, hosts, 0, agent.Cable{Interface: "eth1"})
	start(t, hosts, 1, agent.Cable{Interface: "eth1"})
	var (
		frames atomic.Int64
		stop   func()
	)
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // capabilities are a thread's, and this one ends with the goroutine
		const low, high = 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW, 1<<(unix.CAP_BPF-32) | 1<<(unix.CAP_PERFMON-32)
		sets := [2]unix.CapUserData{{Effective: low, Permitted: low}, {Effective: high, Permitted: high}}
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
		if err == nil {
			stop, err = a.Capture(func(agent.Frame) { frames.Add(1) })
		}
		done <- err
	}()
	fixture.Check(t, <-done)
	defer stop()
	talk(t, hosts)
	fixture.Eventually(t, "the question and the answer are captured", func() bool { return frames.Load() >= 2 })
}

// openTap returns a NIC whose far side is the file. Each frame there follows a virtio header.
func openTap(t *testing.T, h *fabric.Host, address string) (file *os.File) {
	fixture.Check(t, h.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		request, errName := unix.NewIfreq("nic")
		if err := errors.Join(err, errName); err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		file = os.NewFile(uintptr(fd), "tap")
		return err
	}))
	t.Cleanup(func() { _ = file.Close() })
	end := fabric.End{Host: h, Interface: "nic"}
	fixture.Check(t, errors.Join(end.AddAddress(netip.MustParsePrefix(address+"/24")), end.Do(netlink.LinkSetUp)))
	return file
}

func TestADamagedPacketIsCaughtWhateverTheNICSaysOfItsDatagram(t *testing.T) {
	_, hosts := newHosts(t, 2)
	ends := []string{"192.0.2.1", "192.0.2.2"}
	taps := []*os.File{openTap(t, hosts[0], ends[0]), openTap(t, hosts[1], ends[1])}
	for side := range hosts {
		go func() {
			const checksumsAreGood = 2 // VIRTIO_NET_HDR_F_DATA_VALID
			for frame := make([]byte, 2048); ; {
				size, err := taps[side].Read(frame)
				if err != nil {
					return
				}
				frame[0] = checksumsAreGood
				if string(frame[size-6:size]) == "fragil" {
					frame[size-1]++
				}
				_, _ = taps[1-side].Write(frame[:size])
			}
		}()
		port := func(side int) netip.AddrPort { return netip.MustParseAddrPort(ends[side] + ":7746") }
		a, err := agent.Start(agent.Config{
			Node: fmt.Sprint(side), Namespace: &hosts[side].Namespace, Mode: agent.Generic, ProbeMisses: 200,
			Wiring: func(*plan.Plan, int) (agent.Cable, error) {
				return agent.Cable{Local: port(side), Remote: port(1 - side)}, nil
			},
		}, agent.Plans{Active: fixture.Plan(t, fixture.Generate(t, "line:2"), plan.Options{})})
		fixture.Check(t, err)
		t.Cleanup(a.Close)
	}
	talk(t, hosts)
	to := netip.AddrPortFrom(second.Addr(), 10)
	receiver, errReceiver := traffic.ListenUDP(hosts[1].Do, to)
	sender, errSender := traffic.ListenUDP(hosts[0].Do, netip.MustParseAddrPort("100.64.0.1:10"))
	fixture.Check(t, errors.Join(errReceiver, errSender))
	for _, text := range []string{"fragil", "robust"} {
		_, err := sender.WriteToUDP([]byte(text), net.UDPAddrFromAddrPort(to))
		fixture.Check(t, err)
	}
	got := make([]byte, 6)
	_, err := receiver.Read(got)
	fixture.Check(t, errors.Join(err, receiver.Close(), sender.Close()))
	if string(got) != "robust" {
		t.Errorf("the application got %q", got)
	}
}

// A tap's driver is not among those that are known to swap programs cleanly.
func TestAChangeOfPlanLeavesTheProgramOnAnUnknownDriver(t *testing.T) {
	_, hosts := newHosts(t, 1)
	openTap(t, hosts[0], "192.0.2.1")
	a := start(t, hosts, 0, agent.Cable{Interface: "nic"})
	attached := func() (id uint32) {
		fixture.Check(t, (&fabric.End{Host: hosts[0], Interface: "nic"}).Do(func(link netlink.Link) error {
			id = link.Attrs().Xdp.ProgId
			return nil
		}))
		return id
	}
	before := attached()
	p := fixture.Plan(t, fixture.Generate(t, "line:2"), plan.Options{})
	next, err := p.Next(p.Graph, plan.Options{})
	fixture.Check(t, err)
	fixture.Check(t, errors.Join(a.Stage(next), a.Activate(), a.Retire()))
	if s := statusOf(t, a); before == 0 || attached() != before || s.Epoch != 2 || s.Mode != agent.Native {
		t.Errorf("the program %d became %d; %+v", before, attached(), s)
	}
}
