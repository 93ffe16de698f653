package node

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/bits"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/time/rate"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/suspect"
)

const (
	returnBacklog = 256
	suspectsPoll  = 50 * time.Millisecond
	discardPort   = 9
)

// probePayload tells the agent's own probes from the host's packets, when they come back.
var probePayload = []byte("spinney probe")

// An ingress is a node under one table, as the list of suspects acts on it.
type ingress struct {
	*Node
	ctx   context.Context
	table *Table
	log   rate.Sometimes
}

// followReturns probes the destinations of the packets that come back undelivered.
func (n *Node) followReturns(ctx context.Context) {
	in := &ingress{Node: n, ctx: ctx, log: rate.Sometimes{First: 10, Interval: 10 * time.Second}}
	list := suspect.List{Ingress: in}
	shared := n.kernel.Shared()
	atomic.StoreUint32(&shared.Returns, 1)
	var poll <-chan time.Time
	for {
		var returned []byte
		select {
		case <-ctx.Done():
			return
		case returned = <-n.returns:
		case <-poll:
			poll = nil
		}
		if table := n.activeTable(); table != in.table {
			in.table = table
			list.Clear()
		}
		list.Poll(links.Now())
		in.take(&list, returned)
		if list.Empty() {
			atomic.StoreUint32(&shared.Suspecting, 0)
		} else if poll == nil {
			poll = time.After(suspectsPoll)
		}
	}
}

func (n *Node) activeTable() *Table {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.active.table
}

// clearMarks must precede a change of the active table, whose positions are others.
func (n *Node) clearMarks() {
	shared := n.kernel.Shared()
	for i := range shared.Marks {
		atomic.StoreUint64(&shared.Marks[i].Until, 0)
	}
}

// marked counts the destinations whose packets are being refused.
func (n *Node) marked() (count int) {
	now := uint64(links.Now())
	shared := n.kernel.Shared()
	for i := range shared.Marks {
		if atomic.LoadUint64(&shared.Marks[i].Until) > now {
			count++
		}
	}
	return count
}

func (n *Node) isMarked(p suspect.Position) bool {
	mark := &n.kernel.Shared().Marks[bpf.MarkPlace(uint32(p))]
	return atomic.LoadUint32(&mark.Position) == uint32(p) && atomic.LoadUint64(&mark.Until) > uint64(links.Now())
}

// positionIn reads a node's labels as the programs do.
func positionIn(labels []byte) suspect.Position {
	return suspect.Position(binary.NativeEndian.Uint32(labels))
}

func (in *ingress) take(list *suspect.List, returned []byte) {
	var head bpf.Returned
	size, err := binary.Decode(returned, binary.BigEndian, &head)
	if err != nil || head.Epoch != in.table.Epoch || len(returned) == size {
		return
	}
	quote := returned[size:]
	first := layers.LayerTypeIPv6
	if quote[0]>>4 == 4 {
		first = layers.LayerTypeIPv4
	}
	packet := gopacket.NewPacket(quote, first, gopacket.NoCopy)
	if packet.NetworkLayer() == nil {
		return
	}
	position := suspect.Position(bits.ReverseBytes32(head.Position))
	udp, _ := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
	if udp != nil && udp.DstPort == discardPort && bytes.Equal(udp.Payload, probePayload) {
		list.ProbeReturned(links.Now(), position, uint16(udp.SrcPort))
	} else if to, ok := netip.AddrFromSlice(packet.NetworkLayer().NetworkFlow().Dst().Raw()); ok {
		list.Returned(links.Now(), position, to, quote)
	}
}

func (in *ingress) Probe(to netip.Addr, number uint16) {
	from := in.table.Host.IPv6
	if to.Is4() {
		from = in.table.Host.IPv4
	}
	atomic.StoreUint32(&in.kernel.Shared().Suspecting, 1)
	probe := frame.UDP(netip.AddrPortFrom(from, number), netip.AddrPortFrom(to, discardPort), probePayload)
	in.injectIP(datagram.Broadcast(0).MAC, probe[frame.EthernetSize:])
}

// Refuse hands the packet to the ingress program again, which makes the ICMP error, or finds another gateway.
func (in *ingress) Refuse(packet []byte) { in.injectIP([6]byte{}, packet) }

func (in *ingress) Mark(p suspect.Position, to netip.Addr, until time.Duration, isNew bool) {
	if in.activeTable() == in.table {
		in.passOver(in.ctx, p) // first, or the mark would refuse packets that have another gateway
	}
	mark := &in.kernel.Shared().Marks[bpf.MarkPlace(uint32(p))]
	in.mu.Lock()
	if in.active.table == in.table {
		atomic.StoreUint32(&mark.Position, uint32(p))
		atomic.StoreUint64(&mark.Until, uint64(until))
	}
	in.mu.Unlock()
	if isNew {
		in.log.Do(func() {
			in.Log.Warn("no path leads to a destination, so its packets are refused until one does", "address", to)
		})
	}
}

func (in *ingress) Used(p suspect.Position) bool {
	return atomic.SwapUint32(&in.kernel.Shared().Marks[bpf.MarkPlace(uint32(p))].Used, 0) != 0
}
