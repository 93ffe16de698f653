package conformance

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

var (
	ownMAC    = [6]byte{2, 1, 2, 3, 4, 5}
	portMAC   = [6]byte{2, 9, 9, 9, 9, 9}
	otherMAC  = [6]byte{2, 1, 2, 3, 4, 6}
	broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	multicast = [6]byte{3, 1, 2, 3, 4, 5}
)

func addressed(to [6]byte, original []byte) []byte {
	data := bytes.Clone(original)
	copy(data, to[:])
	copy(data[len(to):], "sender")
	return data
}

func (tw twin) setMACs(macs ...[6]byte) {
	tw.model.MACs = macs
	fixture.Check(tw, tw.kernel.SetMACs(map[int][][6]byte{testRunIfindex: macs}))
}

func dataFor(p *plan.Plan, node int) []byte {
	return fixture.Wrap(wire.Header{Epoch: 1, HopLimit: 9, Labels: p.Labels(node)}, datagram(addr("10.1.2.3"), 1, 5))
}

func (b *bench) otherHostDrop() {
	tw, p := b.hub()
	tw.setMACs(ownMAC)
	tw.transit(addressed(otherMAC, dataFor(p, 1)))
	tw.setMACs()
}

func TestFramesForOtherHostsAreDroppedInEveryMode(t *testing.T) {
	b := newBench(t)
	for seed, scheme := range []plan.Scheme{plan.Auto, plan.LFR, plan.GP, plan.RRL} { // which have every mode
		p := fixture.Plan(t, fixture.Random(t, uint64(seed), 30), plan.Options{Scheme: scheme})
		b.walks(p, uint64(seed), 8, 0.25, func(tw twin, whole []byte) {
			tw.setMACs(ownMAC, portMAC)
			for _, to := range [][6]byte{ownMAC, portMAC, otherMAC, broadcast, multicast, {}} {
				dropped := tw.transit(addressed(to, whole)).Reason == bpf.DropOtherHost
				if own := to == ownMAC || to == portMAC; dropped == own {
					t.Fatalf("a frame for %x: dropped is %v", to, dropped)
				}
			}
			tw.setMACs()
		})
	}
}

func TestEveryBitOfTheAddressCounts(t *testing.T) {
	tw, p := newBench(t).hub()
	tw.setMACs(ownMAC)
	for bit := range 8 * len(ownMAC) {
		to := ownMAC
		to[bit/8] ^= 1 << (bit % 8)
		tw.expect(tw.xdp.Transit, addressed(to, dataFor(p, 1)), dropOf(bpf.DropOtherHost))
	}
}

func TestAnAddressBelongsToOneInterface(t *testing.T) {
	tw, p := newBench(t).hub()
	tw.model.MACs = [][6]byte{ownMAC}
	sharesItsPlace := testRunIfindex + len(bpf.Shared{}.UsualMacs)
	for _, other := range []int{testRunIfindex + 1, sharesItsPlace, testRunIfindex + 1<<20} {
		fixture.Check(t, tw.kernel.SetMACs(map[int][][6]byte{testRunIfindex: {ownMAC}, other: {otherMAC}}))
		tw.transit(addressed(ownMAC, dataFor(p, 1)))
		tw.transit(addressed(otherMAC, dataFor(p, 1)))
	}
}

func TestAnAddressIsReplaced(t *testing.T) {
	tw, p := newBench(t).hub()
	for _, macs := range [][][6]byte{{ownMAC}, {otherMAC}, {otherMAC, ownMAC}, {ownMAC}, nil} {
		tw.setMACs(macs...)
		tw.transit(addressed(ownMAC, dataFor(p, 1)))
		tw.transit(addressed(otherMAC, dataFor(p, 1)))
	}
}

func TestOnlyAProbeMayBeBroadcast(t *testing.T) {
	tw, p := newBench(t).hub()
	tw.setMACs(ownMAC)
	_, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex})
	fixture.Check(t, err)
	probe := frame.Ethernet(wire.EtherType, &wire.Probe{Sequence: 7})
	for _, to := range [][6]byte{ownMAC, broadcast} {
		if verdict, _, err := loader.Run(tw.xdp.Transit, addressed(to, probe)); err != nil || verdict != loader.Redirect {
			t.Errorf("a probe for %x: verdict %d, %v", to, verdict, err)
		}
	}
	tw.expect(tw.xdp.Transit, addressed(otherMAC, probe), dropOf(bpf.DropOtherHost))

	for _, kind := range []uint8{uint8(bpf.ControlEcho), uint8(bpf.ControlAdvertisement), uint8(bpf.ModeGeocast)} {
		data := dataFor(p, 1)
		data[frame.EthernetSize+1] = kind
		for _, program := range []*ebpf.Program{tw.xdp.Transit, tw.xdp.Tunnel} {
			tw.expect(program, addressed(otherMAC, data), dropOf(bpf.DropOtherHost))
			tw.expect(program, addressed(broadcast, data), dropOf(bpf.DropOtherHost))
		}
	}
	if peer.Echo != (bpf.Peer{}).Echo {
		t.Errorf("another's echo was noted: %+v", peer.Echo)
	}
}

func TestDatagramsForOtherHostsAreDropped(t *testing.T) {
	local := netip.MustParseAddrPort("192.0.2.1:7746")
	remote := netip.MustParseAddrPort("192.0.2.2:99")
	tw, p := newBench(t).hub()
	_, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex, Local: local, Remote: remote})
	fixture.Check(t, err)
	onward := tw.model.Transit(dataFor(p, 1))
	tw.setMACs(ownMAC)
	data := carried(remote, local, peer.Cookie, dataFor(p, 1))
	probe := carried(remote, local, peer.Cookie, frame.Ethernet(wire.EtherType, &wire.Probe{}))
	tw.expect(tw.xdp.Tunnel, addressed(ownMAC, data), onward)
	for _, to := range [][6]byte{otherMAC, broadcast} {
		tw.expect(tw.xdp.Tunnel, addressed(to, data), dropOf(bpf.DropOtherHost))
		tw.expect(tw.xdp.Tunnel, addressed(to, probe), dropOf(bpf.DropOtherHost))
	}
}

func TestTheAddressOfWhatIsNotSpinneysDoesNotMatter(t *testing.T) {
	tw, _ := newBench(t).hub()
	tw.setMACs(ownMAC)
	data := addressed(otherMAC, datagram(addr("10.1.2.3"), 22, 5))
	for _, program := range []*ebpf.Program{tw.xdp.Transit, tw.xdp.Tunnel} {
		if verdict, _, err := loader.Run(program, data); err != nil || verdict != loader.Pass {
			t.Errorf("verdict %d, %v", verdict, err)
		}
	}
	if got := tw.ingress(data); got.Fate != bpf.FateSent {
		t.Errorf("the host's own packet: %+v", got.Decision)
	}
}
