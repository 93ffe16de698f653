package node

import (
	"fmt"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/edge"
	"github.com/spinney-net/spinney/userspace/internal/links"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Table is all that a node needs of one plan, as values.
type Table struct {
	Epoch       uint16
	Digest      uint64
	Coordinates []string // in every tree
	Ports       []Port
	Links       map[links.ID]links.Spec // that it brings
	LinkMTU     int
	Host        edge.Settings
	Coverage    *geocast.Area
	GeocastMTU  int
	// Name returns the node that has an ID, if it is known.
	Name func(wire.NodeID) (name string, known bool)

	Image     *bpf.Image
	Index     *plan.Index
	Directory []loader.Entry
}

// A Port is a neighbour.
type Port struct {
	Name        string
	ID          wire.NodeID // in its echoes
	Coordinates []string
	Links       []links.ID
}

// TableOf derives a node's table from a plan, all but what depends on how the plan
// came: its Digest, Links, Coverage and Name. The IDs are those of the graph's links.
func TableOf(p *plan.Plan, node, hostMTU int, id func(link int) links.ID) *Table {
	own := p.Graph.Nodes[node]
	part := p.Table(node)
	_, unicastHeader := p.HeaderSize()
	t := &Table{
		Epoch:       p.Epoch,
		Coordinates: tuples(part.Self),
		LinkMTU:     p.LinkMTU(),
		Host:        edge.Settings{IPv4: own.IPv4, IPv6: own.IPv6, MTU: hostMTU, Routes: p.Routes(node), Behind: own.Prefixes},
		GeocastMTU:  edge.GeocastMTU(hostMTU, unicastHeader, wire.FixedSize+wire.MaxStateSize(bpf.ModeGeocast)),
	}
	for _, n := range part.Neighbours {
		name := p.Graph.Nodes[n.Node].Name
		port := Port{Name: name, ID: wire.IDOf(name), Coordinates: tuples(n)}
		for _, link := range n.Links {
			port.Links = append(port.Links, id(link))
		}
		t.Ports = append(t.Ports, port)
	}
	for _, entry := range p.Directory(node) {
		t.Directory = append(t.Directory, loader.Entry{Prefix: entry.Prefix, Labels: wire.AppendLabels(nil, entry.Labels)})
	}
	t.Image, t.Index = part.Image()
	return t
}

func tuples(n plan.Neighbour) (texts []string) {
	for _, c := range n.Coordinates {
		texts = append(texts, c.String())
	}
	return texts
}

// linksOf gathers the links that tables bring, and checks that one program can
// serve each interface.
func linksOf(epochs []*epoch) (map[links.ID]links.Spec, error) {
	specs := map[links.ID]links.Spec{}
	carriesUDP := map[string]bool{}
	for _, e := range epochs {
		for id, spec := range e.table.Links {
			if udp, seen := carriesUDP[spec.Interface]; seen && udp != spec.IsUDP() {
				return nil, fmt.Errorf("%s cannot carry both Ethernet and UDP links; remove the one kind and retire that plan first", spec.Interface)
			}
			carriesUDP[spec.Interface] = spec.IsUDP()
			specs[id] = spec
		}
	}
	return specs, nil
}
