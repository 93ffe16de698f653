package conformance

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
)

const hostIndex = 9

var lan = bpf.LAN{Port: testRunIfindex, Ifindex: 7, Mac: [6]byte{2, 0, 0, 0, 0, 7}, Forwards: [2]bool{true, true}}

// newGateway is the hub, with a LAN and some other routes of its host's.
func newGateway(t *testing.T) twin {
	own := &loader.Networks{}
	t.Cleanup(own.Close)
	for prefix, ifindex := range map[string]uint32{
		"10.0.0.0/8": lan.Ifindex, "2001:db8::/64": lan.Ifindex, "fe80::/64": lan.Ifindex, "0.0.0.0/0": 8,
		"10.0.0.1/32": 0, "10.1.7.0/24": 8, "10.1.128.0/17": 8, "10.1.8.0/24": hostIndex,
	} {
		fixture.Check(t, own.Put(netip.MustParsePrefix(prefix), ifindex))
	}
	tw, _ := newBenchWith(t, loader.NodeOptions{Links: 4, OwnRoutes: own}).hub()
	tw.kernel.SetRules(bpf.Rules{IntoNetwork: true}, bpf.Rules{IntoNetwork: true})
	tw.kernel.SetLANs(hostIndex, []bpf.LAN{{Port: 99}, lan})
	return tw
}

// fromLAN has gopacket make a frame, with every length and checksum right.
func fromLAN(from, to string, size int, change func(ip4 *layers.IPv4, ip6 *layers.IPv6)) []byte {
	ip4 := &layers.IPv4{
		Version:  4,
		TTL:      64,
		Protocol: layers.IPProtocolTCP,
		SrcIP:    addr(from).AsSlice(),
		DstIP:    addr(to).AsSlice(),
	}
	ip6 := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolTCP, SrcIP: ip4.SrcIP, DstIP: ip4.DstIP}
	if change != nil {
		change(ip4, ip6)
	}
	tcp := &layers.TCP{SrcPort: 1, DstPort: 2}
	payload := gopacket.Payload(bytes.Repeat([]byte{0xfe, 3, 7}, size)[:size])
	var data []byte
	if addr(to).Is4() {
		_ = tcp.SetNetworkLayerForChecksum(ip4)
		data = frame.Ethernet(layers.EthernetTypeIPv4, ip4, tcp, payload)
	} else {
		_ = tcp.SetNetworkLayerForChecksum(ip6)
		data = frame.Ethernet(layers.EthernetTypeIPv6, ip6, tcp, payload)
	}
	copy(data, lan.Mac[:])
	return data
}

func living(hops uint8) func(*layers.IPv4, *layers.IPv6) {
	return func(ip4 *layers.IPv4, ip6 *layers.IPv6) {
		ip4.TTL = hops
		ip6.HopLimit = hops
	}
}

var lanFlows = [][2]string{{"10.0.0.2", "10.1.2.4"}, {"10.0.0.2", "10.1.2.3"}, {"2001:db8::2", "fd00::4"}}

func (tw twin) passes(data []byte) bool {
	tw.Helper()
	verdict, out, err := loader.Run(tw.xdp.FromLAN, data)
	fixture.Check(tw, err)
	return verdict == loader.Pass && bytes.Equal(out, data)
}

func TestAGatewayRoutesAsItsKernelWould(t *testing.T) {
	tw := newGateway(t)
	for _, flow := range lanFlows {
		for hops := uint8(2); hops != 0; hops++ {
			size := int(hops) * 5
			want := tw.model.Ingress(fromLAN(flow[0], flow[1], size, living(hops-1)))
			padded := append(fromLAN(flow[0], flow[1], size, living(hops)), make([]byte, hops%3)...)
			tw.expect(tw.xdp.FromLAN, padded, want)
			tw.expect(tw.xdp.Transit, padded, want) // where a link shares the interface
		}
	}
	if tallies, err := tw.kernel.Tallies(); err != nil || tallies.FromLan != 2*254*uint64(len(lanFlows)) {
		t.Errorf("%+v, %v", tallies, err)
	}
}

func TestAGatewayLeavesTheRestToItsKernel(t *testing.T) {
	tw := newGateway(t)
	good := fromLAN("10.0.0.2", "10.1.2.4", 9, nil)
	flipped := func(at int) []byte { return slices.Replace(bytes.Clone(good), at, at+1, good[at]^1) }
	for name, data := range map[string][]byte{
		"for another MAC address": flipped(5),
		"with a bad header":       flipped(frame.EthernetSize + 4),
		"cut short":               good[:len(good)-1],
		"at the end of its life":  fromLAN("10.0.0.2", "10.1.2.4", 9, living(1)),
		"at its hop limit":        fromLAN("2001:db8::2", "fd00::4", 9, living(1)),
		"too big":                 fromLAN("10.0.0.2", "10.1.2.4", 1401-40, nil),
		"with options": fromLAN("10.0.0.2", "10.1.2.4", 9, func(ip *layers.IPv4, _ *layers.IPv6) {
			ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}),
		"for every hop": fromLAN("2001:db8::2", "fd00::4", 9, func(_ *layers.IPv4, ip *layers.IPv6) {
			ip.NextHeader = 0
		}),
		"for the host":                  fromLAN("10.0.0.2", "10.0.0.1", 9, nil),
		"for a longer route of its own": fromLAN("10.0.0.2", "10.1.7.1", 9, nil),
		"for one as long":               fromLAN("10.0.0.2", "10.1.200.1", 9, nil),
		"for no prefix":                 fromLAN("10.0.0.2", "192.0.2.1", 9, nil),
		"from the host's address":       fromLAN("10.0.0.1", "10.1.2.4", 9, nil),
		"from another interface's":      fromLAN("192.0.2.1", "10.1.2.4", 9, nil),
		"from a prefix of the network":  fromLAN("10.1.9.9", "10.1.2.4", 9, nil),
		"from a node's address":         fromLAN("10.1.2.3", "10.1.2.4", 9, nil),
		"from a link-local address":     fromLAN("fe80::2", "fd00::4", 9, nil),
	} {
		if !tw.passes(data) {
			t.Errorf("it took a packet %s", name)
		}
	}
	tw.kernel.SetRules(bpf.Rules{}, bpf.Rules{})
	if !tw.passes(good) || tw.passes(fromLAN("10.0.0.2", "10.1.8.1", 9, nil)) || tw.passes(fromLAN("10.0.0.2", "10.1.2.3", 9, nil)) {
		t.Error("with no routes of Spinney's, it must take only what the host's own send to it, and a node's address")
	}
	tw.kernel.SetRules(bpf.Rules{IntoNetwork: true}, bpf.Rules{IntoNetwork: true})
	off := lan
	off.Forwards[0] = false
	tw.kernel.SetLANs(hostIndex, []bpf.LAN{off})
	if !tw.passes(good) || tw.passes(fromLAN("2001:db8::2", "fd00::4", 9, nil)) {
		t.Error("it disregards the host's forwarding")
	}
}

func TestAGatewayFinishesChecksumsLeftToHardware(t *testing.T) {
	tw := newGateway(t)
	veth := lan
	veth.Offloaded = true
	tw.kernel.SetLANs(hostIndex, []bpf.LAN{veth})
	for _, flow := range lanFlows {
		for size := 0; size < 1300; size += 17 {
			want := tw.model.Ingress(fromLAN(flow[0], flow[1], size, living(63)))
			data := fromLAN(flow[0], flow[1], size, nil)
			tw.expect(tw.xdp.FromLAN, data, want)

			sum := uint32(layers.IPProtocolTCP) + uint32(20+size)
			for word := range slices.Chunk(slices.Concat(addr(flow[0]).AsSlice(), addr(flow[1]).AsSlice()), 2) {
				sum += uint32(binary.BigEndian.Uint16(word))
			}
			field := data[len(data)-size-4:]
			binary.BigEndian.PutUint16(field, uint16(1+(sum-1)%0xffff))
			tw.expect(tw.xdp.FromLAN, data, want)
		}
		tunnel := frame.UDP(netip.AddrPortFrom(addr(flow[0]), 1), netip.AddrPortFrom(addr(flow[1]), 4789), make([]byte, 333))
		copy(tunnel, lan.Mac[:])
		whole := !tw.passes(tunnel)
		tunnel[len(tunnel)-9]++
		if !whole || !tw.passes(tunnel) {
			t.Errorf("%s: it must take a datagram only if its checksum shows all inside it to be finished", flow)
		}
	}
}

// Whatever it does take must come out as the model has the packet that gopacket routes.
func TestDamagedFramesAtAGateway(t *testing.T) {
	tw := newGateway(t)
	random := rand.New(rand.NewPCG(1, 0))
	taken := 0
	for range *mutantCount / 5 {
		flow := lanFlows[random.IntN(len(lanFlows))]
		data := mutate(random, fromLAN(flow[0], flow[1], random.IntN(50), nil), 12)
		if tw.passes(data) {
			continue
		}
		taken++
		packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
		var routed []byte
		switch ip := packet.NetworkLayer().(type) {
		case *layers.IPv4:
			ip.TTL--
			routed = frame.Ethernet(layers.EthernetTypeIPv4, ip, gopacket.Payload(ip.Payload))
		case *layers.IPv6:
			ip.HopLimit--
			routed = frame.Ethernet(layers.EthernetTypeIPv6, ip, gopacket.Payload(data[frame.EthernetSize+40:][:ip.Length]))
		default:
			t.Fatalf("it took %x", data)
		}
		tw.expect(tw.xdp.FromLAN, data, tw.model.Ingress(routed))
	}
	if taken < *mutantCount/50 {
		t.Errorf("it took only %d", taken)
	}
}
