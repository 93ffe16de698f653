package agent

import (
	"net/netip"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

const (
	// DefaultMetric is that of the kernel's routes, and the least. The host's own have lower ones.
	DefaultMetric = routes.Metric
	// AnyExit as a Routing's Exit takes the nearest gateway of the default route.
	AnyExit = node.AnyExit

	mostClashes = 1000
)

// An OverlapStatus says how Spinney's routes and the host's own get in each other's way.
type OverlapStatus struct {
	Warnings []string `json:"warnings"` // one for each kind
	Clashes  []Clash  `json:"clashes"`  // the first 1,000
}

// A Clash is an overlap of a prefix, or of the nodes' pool, with one of the host's own networks.
type Clash struct {
	Kind      string       `json:"kind"` // prefix_inside, prefix_covers, pool_inside or pool_covers
	Prefix    netip.Prefix `json:"prefix"`
	Network   netip.Prefix `json:"network"`
	Interface string       `json:"interface"`
}

// An ExitStatus says where the host's other traffic goes.
type ExitStatus struct {
	Wanted string `json:"wanted"`
	// These are the gateways that each family may take. With none, it takes the host's own default route.
	IPv4    []string `json:"ipv4"`
	IPv6    []string `json:"ipv6"`
	Trouble string   `json:"trouble,omitempty"`
}

func overlapStatusOf(o node.Overlaps) *OverlapStatus {
	if len(o.Warnings) == 0 {
		return nil
	}
	s := &OverlapStatus{Warnings: o.Warnings, Clashes: []Clash{}}
	for _, c := range o.Clashes[:min(len(o.Clashes), mostClashes)] {
		s.Clashes = append(s.Clashes, Clash{string(c.Kind), c.Prefix, c.Network, c.Interface})
	}
	return s
}
