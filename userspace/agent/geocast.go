package agent

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// DefaultGeocastRate is the packets a second that a host may send to areas.
const DefaultGeocastRate = 2000

// GeocastInterface is the veth into which the host routes areas. The links'
// programs send their geocast frames into it too.
const GeocastInterface = edge.GeocastInterface

// A GeocastConfig turns geocast on.
type GeocastConfig struct {
	Key []byte // that the whole network shares

	// The rest is optional.
	Coverage  *geocast.Area // in place of the plan's
	Depth     int           // of the cell round the node's location
	Rate      int           // packets a second from the host
	MostCells uint64        // in an area that the host sends to
}

// GeocastStatus describes the routes to areas.
type GeocastStatus struct {
	Coverage string                     `json:"coverage,omitempty"`
	Routers  int                        `json:"routers"`  // that it can reach, itself included
	Accepted uint64                     `json:"accepted"` // frames of advertisements
	Refused  map[geocast.Refusal]uint64 `json:"refused"`
}

func (c *GeocastConfig) check(p *plan.Plan, self int) error {
	switch neighbours := len(p.Graph.Neighbours(self)); {
	case c == nil:
	case len(c.Key) < geocast.MinKeySize:
		return fmt.Errorf("the geocast key has %d bytes, and needs at least %d", len(c.Key), geocast.MinKeySize)
	case len(p.Graph.Nodes) > geocast.MaxRouters:
		return geocast.ErrTooLarge
	case neighbours > bpf.HostPort:
		return fmt.Errorf("geocast takes up to %d neighbours, and %q has %d",
			bpf.HostPort, p.Graph.Nodes[self].Name, neighbours)
	}
	return nil
}

func (c *GeocastConfig) coverage(self topo.Node) *geocast.Area {
	if c == nil {
		return nil
	}
	return cmp.Or(c.Coverage, geocast.CoverageOf(self, cmp.Or(c.Depth, geocast.DefaultDepth)))
}

func (c *GeocastConfig) forNode() *node.Geocast {
	if c == nil {
		return nil
	}
	limits := loader.GeocastLimits{
		PacketsPerSecond: cmp.Or(c.Rate, DefaultGeocastRate),
		Cells:            cmp.Or(c.MostCells, geocast.WorldCells),
	}
	return &node.Geocast{Key: c.Key, Limits: limits}
}

// GeocastSettled returns when the links or the routes to areas last changed, and
// whether every live neighbour has advertised its own. Geocast must be on.
func (a *Agent) GeocastSettled() (changed time.Time, heardAll bool) {
	status := a.node.GeocastStatus()
	return status.Changed, status.HeardAll
}
