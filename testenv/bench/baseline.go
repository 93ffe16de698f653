package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

// routes describes a kernel routing table.
type routes struct {
	count          int
	ipv6, adjacent bool
}

// prefixes returns distinct /24s from the unicast space, or /64s from 2000::/3.
func (rs routes) prefixes() (all []netip.Prefix) {
	random, seen := seeded(), map[netip.Prefix]bool{}
	for len(all) < rs.count {
		number := uint64(len(all))
		if !rs.adjacent {
			number = random.Uint64()
		}
		var b [16]byte
		binary.BigEndian.PutUint32(b[:], 11<<24+uint32(number%(212<<16))<<8)
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:])), 24)
		if rs.ipv6 {
			binary.BigEndian.PutUint64(b[:], 1<<61|number%(1<<61))
			prefix = netip.PrefixFrom(netip.AddrFrom16(b), 64)
		}
		if !seen[prefix] && prefix.Addr().IsGlobalUnicast() {
			seen[prefix], all = true, append(all, prefix)
		}
	}
	return all
}

// ipFrames returns a small packet for each address, and the size of its headers.
func ipFrames(to []netip.Addr) (frames [][]byte, headers int) {
	from := linkAddress(0, 0, to[0].Is6()).Addr()
	for i, addr := range to {
		frames = append(frames, frame.UDP(netip.AddrPortFrom(from, uint16(i)), netip.AddrPortFrom(addr, 9), make([]byte, payloadSize)))
	}
	return frames, len(frames[0]) - payloadSize
}

// hostsIn returns an address in each prefix, shuffled.
func hostsIn(prefixes []netip.Prefix) (hosts []netip.Addr) {
	for _, prefix := range prefixes {
		hosts = append(hosts, prefix.Addr().Next())
	}
	seeded().Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	return hosts
}

func (r *rig) baseline(to []netip.Addr) (s subject, objects programs.BaselineObjects, err error) {
	if err := programs.LoadBaselineObjects(&objects, nil); err != nil {
		return s, objects, fmt.Errorf("loading the baselines: %w", err)
	}
	r.undo = append(r.undo, func() { _ = objects.Close() })
	s.frames, s.headers = ipFrames(to)
	s.handled = func() (uint64, error) { return sumSent(objects.Sent) }
	return s, objects, nil
}

func sumSent(sent *ebpf.Map) (packets uint64, err error) {
	var (
		port   uint32
		perCPU []programs.BaselineTraffic
	)
	ports := sent.Iterate()
	for ports.Next(&port, &perCPU) {
		for _, traffic := range perCPU {
			packets += traffic.Packets
		}
	}
	return packets, ports.Err()
}

func (r *rig) floor() (subject, error) {
	s, objects, err := r.baseline(hostsIn(routes{count: few}.prefixes()))
	s.program = objects.BareRedirect
	return s, err
}

// lookUp gives the routes a namespace of their own, which is where a test run looks.
func (rs routes) lookUp(r *rig) (subject, error) {
	prefixes := rs.prefixes()
	s, objects, err := r.baseline(hostsIn(prefixes))
	if err != nil {
		return s, err
	}
	router, errRouter := r.fabric.AddHost()
	others, errOthers := r.fabric.AddHost()
	if err := errors.Join(errRouter, errOthers); err != nil {
		return s, err
	}
	r.undo = append(r.undo, func() { _ = fabric.Remove(router, others) })
	s.program, s.on = objects.Fib, router.Do
	var nextHops []netlink.Route
	for link := range defaultNeighbours {
		hop, err := r.addNextHop(router, others, link, rs.ipv6)
		if err != nil {
			return s, err
		}
		nextHops = append(nextHops, hop)
	}
	return s, errors.Join(router.SetForwarding(true), addRoutes(router, prefixes, nextHops))
}

func (r *rig) addNextHop(router, others *fabric.Host, number int, ipv6 bool) (hop netlink.Route, err error) {
	w, err := r.fabric.Connect(router, others, ethernetMTU)
	if err != nil {
		return hop, err
	}
	hop.Gw = linkAddress(number, 1, ipv6).Addr().AsSlice()
	err = w[0].Do(func(link netlink.Link) error {
		hop.LinkIndex = link.Attrs().Index
		return netlink.NeighAdd(&netlink.Neigh{LinkIndex: hop.LinkIndex, IP: hop.Gw, HardwareAddr: w[1].MAC, State: netlink.NUD_PERMANENT})
	})
	return hop, errors.Join(err, w[0].AddAddress(linkAddress(number, 0, ipv6)))
}

func addRoutes(router *fabric.Host, prefixes []netip.Prefix, nextHops []netlink.Route) error {
	handle, err := netlink.NewHandleAt(router.Namespace, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()
	for i, prefix := range prefixes {
		route := nextHops[i%len(nextHops)]
		route.Dst = nic.IPNet(prefix)
		if err := handle.RouteAdd(&route); err != nil {
			return fmt.Errorf("adding a route to %s: %w", prefix, err)
		}
	}
	return nil
}
