package loader

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// A Geocast is the programs that match areas and copy frames. It belongs to no
// plan, and a node without geocast does not load it.
type Geocast struct {
	Match *ebpf.Program // for the end of its veth pair that frames reach first; it must be native
	Emit  *ebpf.Program // for the other end

	halve    *ebpf.Program
	twins    *ebpf.Map
	mappings mappings
	tables   []bpf.GeocastBank
	limits   []bpf.GeocastEdge
	exits    []bpf.Exits
	edge     []bpf.Edge
}

// GeocastLimits bound what the host may send.
type GeocastLimits struct {
	PacketsPerSecond int // of which a second's worth can come at once
	Cells            uint64
}

var (
	geocastPrograms = []string{"geocast_match", "geocast_halve", "geocast_emit"}
	geocastMaps     = []string{"geocast_tables", ".data.geocast_edge", ".data.exits", "twins", "twins_seen"}
)

// withoutGeocast takes out what only LoadGeocast needs.
func withoutGeocast(spec *ebpf.CollectionSpec) {
	for _, name := range slices.Concat(geocastPrograms, geocastMaps) {
		delete(spec.Programs, name)
		delete(spec.Maps, name)
	}
}

// LoadGeocast loads the programs, with no routes yet.
func (n *Node) LoadGeocast(id [8]byte, limits GeocastLimits) (*Geocast, error) {
	spec, err := baseSpec()
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(spec.Programs, func(name string, _ *ebpf.ProgramSpec) bool {
		return !slices.Contains(geocastPrograms, name)
	})
	withoutLANs(spec)
	spec.Maps["geocast_tables"].MaxEntries = bpf.GeocastBanks
	c, err := n.load(spec)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	g := &Geocast{
		Match: c.DetachProgram("geocast_match"),
		Emit:  c.DetachProgram("geocast_emit"),
		halve: c.DetachProgram("geocast_halve"),
		twins: c.DetachMap("twins"),
	}
	g.tables = mapArray[bpf.GeocastBank](&g.mappings, c.Maps["geocast_tables"])
	g.limits = mapArray[bpf.GeocastEdge](&g.mappings, c.Maps[".data.geocast_edge"])
	g.exits = mapArray[bpf.Exits](&g.mappings, c.Maps[".data.exits"])
	g.edge = mapArray[bpf.Edge](&g.mappings, c.Maps[".data.edge"])
	self := mapArray[bpf.Self](&g.mappings, c.Maps[".data.self"])
	if g.mappings.err != nil {
		g.Close()
		return nil, g.mappings.err
	}
	self[0].Node = id
	g.limits[0] = bpf.GeocastEdge{
		MostCells: limits.Cells,
		Interval:  uint64(time.Second) / uint64(limits.PacketsPerSecond),
		Burst:     uint64(time.Second),
	}
	return g, nil
}

// Connect names the interface that runs Match, in the calling thread's namespace.
func (g *Geocast) Connect(ifindex int) error {
	entry := [2]uint32{uint32(ifindex), uint32(g.halve.FD())}
	if err := errors.Join(g.twins.Put(uint32(0), entry), g.twins.Put(uint32(1), entry)); err != nil {
		return fmt.Errorf("setting up the copying of geocast frames: %w", err)
	}
	return nil
}

// SetHost says how to reach the host's own interface, and its address.
func (g *Geocast) SetHost(edge bpf.Edge, own netip.Addr) {
	g.edge[0] = edge
	g.exits[0].OwnAddress = keyOf(own).Words
}

// SetExit says where the copies for a port go.
func (g *Geocast) SetExit(port int, link bpf.Link) { g.exits[0].Links[port] = link }

// Publish switches to a new table in one store. A bank is written again only
// several calls later, so calls must be far more than a packet's time apart.
func (g *Geocast) Publish(image bpf.GeocastImage) {
	bank := (g.limits[0].Bank + 1) % bpf.GeocastBanks
	image.Fill(&g.tables[bank])
	atomic.StoreUint32(&g.limits[0].Bank, bank)
}

// Close lets go of the programs. Those that are attached and pinned go on as they are.
func (g *Geocast) Close() {
	g.mappings.close()
	_ = g.Match.Close()
	_ = g.Emit.Close()
	_ = g.halve.Close()
	_ = g.twins.Close()
}
