package eval

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/google/gopacket"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	maxLoaded = 256 // sets of programs, each a few descriptors
	evalMTU   = 1500
)

// An xdpEngine passes a real frame through the real programs, hop by hop.
// Loading them takes milliseconds, so nodes whose tables have one shape take
// turns in one set of programs.
type xdpEngine struct {
	kernel *loader.Node
	loaded map[bpf.Shape]*occupied
	net    *network
	images map[int]*image
	totals bpf.Totals

	frame []byte
	// Half the packets meet an index that has not been rebuilt since the
	// failure, as real ones do for a moment. Their paths must be the same.
	stale bool
}

type image struct {
	*bpf.Image
	index *plan.Index
}

type occupied struct {
	*loader.Forwarder
	by occupant
}

type occupant struct {
	image    *image
	scenario int // 0 if the node has lost no link
	stale    bool
}

func newXDPEngine() (*xdpEngine, error) {
	if err := privilege.Check("the xdp engine", privilege.BPF); err != nil {
		return nil, err
	}
	kernel, err := loader.NewNode(loader.NodeOptions{})
	return &xdpEngine{kernel: kernel, loaded: map[bpf.Shape]*occupied{}}, err
}

func (e *xdpEngine) close() {
	e.unload()
	e.kernel.Close()
}

func (e *xdpEngine) unload() {
	for _, f := range e.loaded {
		f.Close()
	}
	clear(e.loaded)
}

// everything is the one entry of the directory, rewritten for each packet.
func everything(labels []wire.Label) []loader.Entry {
	return []loader.Entry{{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0), Labels: wire.AppendLabels(nil, labels)}}
}

func (e *xdpEngine) inject(net *network, src, dst int) (s step, err error) {
	e.stale = (src+dst)%2 == 1
	from, to := net.sockets(src, dst)
	e.frame = frame.UDP(from, to, nil)
	f, err := e.become(net, src)
	if err != nil {
		return s, err
	}
	if err := f.AddEntries(everything(net.plan.Labels(dst))); err != nil {
		return s, err
	}
	return e.run(f.Ingress)
}

func (e *xdpEngine) transit(net *network, node int) (step, error) {
	f, err := e.become(net, node)
	if err != nil {
		return step{}, err
	}
	return e.run(f.Transit)
}

// become returns programs that hold the table and the link state of a node.
func (e *xdpEngine) become(net *network, node int) (*loader.Forwarder, error) {
	if e.net != net {
		e.net = net
		e.images = map[int]*image{}
	}
	im := e.images[node]
	if im == nil {
		im = &image{}
		im.Image, im.index = net.node(node).Image()
		e.images[node] = im
	}
	f, err := e.programsFor(im, net.plan.Labels(node))
	if err != nil {
		return nil, err
	}
	want := occupant{image: im}
	if net.down[node] != nil {
		want.scenario = net.scenario
		want.stale = e.stale
	}
	if f.by == want {
		return f.Forwarder, nil
	}
	f.by = want
	if err := f.Overwrite(im.Image); err != nil {
		return nil, err
	}
	for port, count := range im.Parallel {
		var link bpf.Link // whose destination address says which port was chosen
		binary.BigEndian.PutUint32(link.Addresses[:], uint32(port))
		for member := range count {
			f.SetLink(port, member, link)
		}
		f.SetUp(port, slices.Repeat([]bool{net.live(node, port)}, count))
	}
	if want.scenario != 0 && !want.stale {
		f.SetKeys(im.index.Keys(net.node(node).Live))
		f.SetNearest(im.index.Nearest(net.node(node).Live))
	}
	return f.Forwarder, nil
}

func (e *xdpEngine) programsFor(im *image, labels []wire.Label) (*occupied, error) {
	shape := im.Shape()
	if f := e.loaded[shape]; f != nil {
		return f, nil
	}
	if len(e.loaded) == maxLoaded {
		e.unload()
	}
	f, err := e.kernel.Load(im.Image, everything(labels))
	if err != nil {
		return nil, err
	}
	f.SetEdge(bpf.Edge{Mtu: evalMTU})
	e.loaded[shape] = &occupied{Forwarder: f}
	return e.loaded[shape], nil
}

func (e *xdpEngine) run(program *ebpf.Program) (s step, err error) {
	verdict, out, err := loader.Run(program, e.frame)
	if err != nil {
		return s, err
	}
	e.frame = out
	if verdict != loader.Redirect {
		s.fate = bpf.FateDropped
		s.reason, err = e.lastDrop(verdict)
		return s, err
	}
	if frame.Type(out) != wire.EtherType {
		return step{fate: bpf.FateDelivered}, nil
	}
	var h wire.Header
	err = h.DecodeFromBytes(out[frame.EthernetSize:], gopacket.NilDecodeFeedback)
	return step{fate: bpf.FateSent, port: int(binary.BigEndian.Uint32(out)), mode: h.Mode, state: h.StateSize()}, err
}

// lastDrop finds the counter that has just moved.
func (e *xdpEngine) lastDrop(verdict loader.Verdict) (bpf.Reason, error) {
	totals, err := e.kernel.Totals()
	if err != nil {
		return 0, err
	}
	for reason := range bpf.DropCount {
		if totals.Dropped[reason] != e.totals.Dropped[reason] {
			e.totals = totals
			return reason, nil
		}
	}
	return 0, fmt.Errorf("the XDP program gave verdict %d and counted no drop", verdict)
}
