package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

// routes describes a kernel routing table.
type routes struct {
	count          int
	ipv6, adjacent bool
	internet       bool // they have its mix of lengths
}

// internetLengths gives, in round figures, how many of a thousand routes in the Internet's
// table of IPv4 have each length. The rest are /24s.
var internetLengths = [24]int{14: 1, 15: 2, 16: 14, 17: 9, 18: 14, 19: 26, 20: 46, 21: 54, 22: 115, 23: 105}

func internetLength(random *rand.Rand) int {
	share := random.IntN(1000)
	for length, routes := range internetLengths {
		share -= routes
		if share < 0 {
			return length
		}
	}
	return len(internetLengths)
}

// prefixes returns distinct /24s from the unicast space, or /64s from 2000::/3.
func (rs routes) prefixes() (all []netip.Prefix) {
	random := seeded()
	seen := map[netip.Prefix]bool{}
	for len(all) < rs.count {
		number := uint64(len(all))
		if !rs.adjacent {
			number = random.Uint64()
		}
		var b [16]byte
		binary.BigEndian.PutUint32(b[:], 11<<24+uint32(number%(212<<16))<<8)
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:])), 24)
		if rs.internet {
			prefix = netip.PrefixFrom(prefix.Addr(), internetLength(random)).Masked()
		}
		if rs.ipv6 {
			binary.BigEndian.PutUint64(b[:], 1<<61|number%(1<<61))
			prefix = netip.PrefixFrom(netip.AddrFrom16(b), 64)
		}
		if !seen[prefix] && prefix.Addr().IsGlobalUnicast() {
			seen[prefix] = true
			all = append(all, prefix)
		}
	}
	return all
}

// ipFrames returns a small packet for each address, and the size of its headers.
func ipFrames(to []netip.Addr) (frames [][]byte, headers int) {
	from := linkAddress(0, 0, to[0].Is6()).Addr()
	for i, addr := range to {
		source := netip.AddrPortFrom(from, uint16(i))
		frames = append(frames, frame.UDP(source, netip.AddrPortFrom(addr, 9), make([]byte, payloadSize)))
	}
	return frames, len(frames[0]) - payloadSize
}

// hostsIn returns an address in each prefix, or in many of them, shuffled.
func hostsIn(prefixes []netip.Prefix) (hosts []netip.Addr) {
	for _, prefix := range prefixes {
		hosts = append(hosts, prefix.Addr().Next())
	}
	seeded().Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	return hosts[:min(len(hosts), many)]
}

func (r *rig) baseline(to []netip.Addr) (s subject, objects programs.BaselineObjects, err error) {
	if err := programs.LoadBaselineObjects(&objects, nil); err != nil {
		return s, objects, fmt.Errorf("loading the baselines: %w", err)
	}
	r.undo = append(r.undo, func() { _ = objects.Close() })
	s.baseline = true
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
	rs.count = r.size(rs.count, 4*few)
	prefixes := rs.prefixes()
	s, objects, err := r.baseline(hostsIn(prefixes))
	if err != nil {
		return s, err
	}
	router, others, err := r.addRouter()
	if err != nil {
		return s, err
	}
	s.program = objects.Fib
	s.on = router.Do
	var nextHops []fib.Route
	for link := range defaultNeighbours {
		hop, err := r.addNextHop(router, others, link, rs.ipv6)
		if err != nil {
			return s, err
		}
		nextHops = append(nextHops, hop)
	}
	return s, errors.Join(router.SetForwarding(true), addRoutes(router, prefixes, nextHops))
}

// addRouter makes a host, and one for the far ends of its cables.
func (r *rig) addRouter() (router, others *fabric.Host, err error) {
	router, errRouter := r.fabric.AddHost()
	others, errOthers := r.fabric.AddHost()
	if err := errors.Join(errRouter, errOthers); err != nil {
		return nil, nil, err
	}
	r.undo = append(r.undo, func() { _ = fabric.Remove(router, others) })
	return router, others, nil
}

func (r *rig) addNextHop(router, others *fabric.Host, number int, ipv6 bool) (hop fib.Route, err error) {
	w, err := r.fabric.Connect(router, others, ethernetMTU)
	if err != nil {
		return hop, err
	}
	hop = fib.Route{
		Table:    fib.Main,
		Type:     unix.RTN_UNICAST,
		Protocol: unix.RTPROT_STATIC,
		Via:      linkAddress(number, 1, ipv6).Addr(),
	}
	err = w[0].Do(func(link netlink.Link) error {
		hop.Interface = link.Attrs().Index
		return addNeighbour(hop.Interface, hop.Via)
	})
	return hop, errors.Join(err, w[0].AddAddress(linkAddress(number, 0, ipv6)))
}

func addNeighbour(ifindex int, addr netip.Addr) error {
	return netlink.NeighAdd(&netlink.Neigh{
		LinkIndex:    ifindex,
		IP:           addr.AsSlice(),
		HardwareAddr: []byte{2, 0, 0, 0, 0, 1},
		State:        netlink.NUD_PERMANENT,
	})
}

func addRoutes(router *fabric.Host, prefixes []netip.Prefix, nextHops []fib.Route) error {
	all := make([]fib.Route, len(prefixes))
	for i, prefix := range prefixes {
		all[i] = nextHops[i%len(nextHops)]
		all[i].Prefix = prefix
	}
	return router.Do(func() error {
		socket, err := fib.Open()
		if err != nil {
			return err
		}
		defer socket.Close()
		return socket.Replace(all)
	})
}
