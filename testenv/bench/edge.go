package bench

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// ownSet is that of the node itself. Each before it has one of the destinations for its gateway.
	ownSet = few
	// testRunIndex is the interface by which a test run's frame seems to come.
	testRunIndex = 1
	hostIndex    = 99
	lanHosts     = 128
)

// directory has the addresses of the node and its first destinations, which are gateways too.
func (n node) directory() loader.Directory {
	d := loader.Directory{Networks: n.networks, Sets: ownSet + 1}
	for _, at := range append(slices.Clone(n.destinations[:few]), n.table.Self.Node) {
		labels := wire.AppendLabels(nil, n.plan.Labels(at))
		d.Gateways = append(d.Gateways, labels)
		for _, addr := range []netip.Addr{n.plan.Graph.Nodes[at].IPv4, n.plan.Graph.Nodes[at].IPv6} {
			d.Hosts = append(d.Hosts, loader.Entry{Prefix: netip.PrefixFrom(addr, addr.BitLen()), Labels: labels})
		}
	}
	return d
}

func (n node) chooseGateways() {
	for set := range ownSet + 1 {
		var choice bpf.Choice
		for slot := range choice.Gateways {
			choice.Gateways[slot] = uint32(set + 1)
		}
		n.SetChoice(set, choice)
	}
}

func (t table) toNodes(ipv6 bool) func(*rig) (subject, error) {
	return func(r *rig) (subject, error) {
		n, err := t.load(r)
		if err != nil {
			return subject{}, err
		}
		var to []netip.Addr
		for _, d := range n.destinations {
			if ipv6 {
				to = append(to, n.plan.Graph.Nodes[d].IPv6)
			} else {
				to = append(to, n.plan.Graph.Nodes[d].IPv4)
			}
		}
		return n.ingress(to), nil
	}
}

func (n node) ingress(to []netip.Addr) subject {
	frames, headers := ipFrames(to)
	return subject{program: n.Ingress, frames: frames, headers: headers, handled: n.indexed}
}

// behindNodes takes the packets that lookUp does, with the prefixes in a directory.
func (rs routes) behindNodes(r *rig) (subject, error) {
	rs.count = r.size(rs.count, 4*few)
	prefixes := rs.prefixes()
	n, err := table{}.withPrefixes(r, prefixes)
	if err != nil {
		return subject{}, err
	}
	return n.ingress(hostsIn(prefixes)), nil
}

func (t table) withPrefixes(r *rig, prefixes []netip.Prefix) (node, error) {
	n, err := t.load(r)
	for i := 0; i < len(prefixes) && err == nil; i++ {
		err = n.networks.Put(prefixes[i], uint32(i%few))
	}
	return n, err
}

// gateway is a node whose host has a default route, and one LAN on the first numbered link.
func (r *rig) gateway(prefixes []netip.Prefix, ifindex int) (node, error) {
	n, err := table{gateway: true}.withPrefixes(r, prefixes)
	if err != nil {
		return n, err
	}
	n.kernel.SetRules(bpf.Rules{IntoNetwork: true, ByDestination: true}, bpf.Rules{})
	lan := linkAddress(0, 0, false).Masked()
	return n, errors.Join(
		n.networks.Put(lan, ownSet),
		n.ownRoutes.Put(lan, uint32(ifindex)),
		n.ownRoutes.Put(netip.PrefixFrom(lan.Addr().Prev(), 32), 0),
		n.ownRoutes.Put(netip.PrefixFrom(netip.IPv4Unspecified(), 0), uint32(ifindex+1)))
}

func lanHost(number int) netip.Addr { return linkAddress(0, 2+number%lanHosts, false).Addr() }

func (n node) tallied(count func(bpf.Tallies) uint64) func() (uint64, error) {
	return func() (uint64, error) {
		tallies, err := n.kernel.Tallies()
		return count(tallies), err
	}
}

func (r *rig) gatewayIn() (subject, error) {
	prefixes := routes{count: few}.prefixes()
	n, err := r.gateway(prefixes, testRunIndex)
	if err != nil {
		return subject{}, err
	}
	s := n.ingress(hostsIn(prefixes))
	s.program = n.FromLAN
	s.readsMAC = true
	s.handled = n.tallied(func(t bpf.Tallies) uint64 { return t.FromLan })
	for i, to := range hostsIn(prefixes) {
		s.frames[i] = frame.UDP(netip.AddrPortFrom(lanHost(i), 9), netip.AddrPortFrom(to, 9), make([]byte, payloadSize))
		copy(s.frames[i], ownMAC[:])
	}
	n.kernel.SetLANs(hostIndex,
		[]bpf.LAN{{Port: testRunIndex, Ifindex: testRunIndex, Mac: ownMAC, Forwards: [2]bool{true, true}}})
	return s, nil
}

// gatewayOut gives the kernel what a gateway's has: the LAN's hosts, and a route for each prefix.
func (r *rig) gatewayOut() (s subject, err error) {
	router, others, err := r.addRouter()
	if err != nil {
		return s, err
	}
	lan, errLAN := r.addNextHop(router, others, 0, false)
	network, errNetwork := r.addNextHop(router, others, 1, false)
	prefixes := routes{count: few}.prefixes()
	n, err := r.gateway(prefixes, lan.Interface)
	errForwarding := router.SetForwarding(true)
	errRoutes := addRoutes(router, prefixes, []fib.Route{network})
	if err := errors.Join(errLAN, errNetwork, err, errForwarding, errRoutes); err != nil {
		return s, err
	}
	index := uint32(lan.Interface)
	n.kernel.SetLANs(network.Interface, []bpf.LAN{{Port: index, Ifindex: index, Outlet: index}})
	for i := 0; i < lanHosts && err == nil; i++ {
		err = router.Do(func() error { return addNeighbour(lan.Interface, lanHost(i)) })
	}
	s = subject{program: n.Transit, on: router.Do, handled: n.tallied(func(t bpf.Tallies) uint64 { return t.ToLan })}
	s.readsMAC = true
	h := wire.Header{Epoch: n.plan.Epoch, HopLimit: n.plan.HopLimit, Labels: n.plan.Labels(n.table.Self.Node)}
	for i, source := range hostsIn(prefixes) {
		packet := frame.UDP(netip.AddrPortFrom(source, 9), netip.AddrPortFrom(lanHost(i), 9), make([]byte, payloadSize))
		s.frames = append(s.frames, wrap(h, layers.IPProtocolIPv4, packet))
	}
	s.headers = len(s.frames[0]) - payloadSize
	return s, err
}
