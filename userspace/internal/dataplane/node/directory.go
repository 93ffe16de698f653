package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// The sets of gateways that a shared directory has room for. Each takes 128 bytes in each of its tables,
// and a lab, which has no pins, has hundreds of nodes.
const (
	hostSets = 16 << 10
	labSets  = 1 << 10
)

// Routing says what a node does with the prefixes of others.
type Routing struct {
	directory.Policy
	Table uint32   // of the kernel's, or routes.Off
	LANs  []string // the interfaces whose packets the programs route

	Metric  uint32 // of its routes, or 0 for the default
	Exit    string // a node's name, AnyExit, or "" for the host's own default route
	Listens bool   // for UDP links from anywhere
}

func (r Routing) forKeeper() routes.Settings {
	return routes.Settings{Table: r.Table, Metric: r.Metric, Exit: r.Exit != "", Listens: r.Listens}
}

// prefixes are a directory and its first level in the kernel. Those that a table brings
// belong to its epoch. A node that Replans has one for all.
type prefixes struct {
	*directory.Directory
	networks *loader.Networks
	routed   map[cidr.Key]bool // of a plan file: what gets a route while it is active
}

func (n *Node) newPrefixes(self ids.Host, sets int, route func(cidr.Key, bool)) *prefixes {
	networks := &loader.Networks{Complete: !n.Replans}
	return &prefixes{networks: networks, Directory: directory.New(directory.Config{
		Policy: n.Routing.Policy, Self: self, Kernel: networks, MaxSets: sets,
		Route: route, Chosen: func() { pace.Nudge(n.rewatch) },
	})}
}

// NewDirectory makes the one of a node that Replans. Its owner fills it before the first Apply, and
// keeps it current: millions of prefixes cannot come as a value with every change.
func (n *Node) NewDirectory(self ids.Host) *directory.Directory {
	sets := hostSets
	if n.Pins == "" {
		sets = labSets
	}
	n.shared = n.newPrefixes(self, sets, func(key cidr.Key, wanted bool) {
		n.routes.Want(key, wanted)
		pace.Nudge(n.reroute)
	})
	return n.shared.Directory
}

// planPrefixes makes the directory of a plan file's table.
func (n *Node) planPrefixes(t *Table) *prefixes {
	routed := map[cidr.Key]bool{}
	sets := 1 // the empty one
	for _, keys := range t.Prefixes {
		sets += len(keys) // no prefix makes more than one
	}
	p := n.newPrefixes(t.Self, min(sets, len(t.Prefixes)+hostSets), func(key cidr.Key, wanted bool) {
		routed[key] = wanted
	})
	p.routed = routed
	for _, key := range t.Unreached {
		routed[key] = n.Routing.Accepts(key.Prefix())
	}
	for gateway, keys := range t.Prefixes {
		p.Announce(gateway, keys, nil)
	}
	if c := p.Counts(); c.Trouble != nil {
		n.Log.Warn("some of the plan's prefixes are refused",
			"epoch", t.Epoch, "refused", c.Refused, "cause", c.Trouble)
	}
	return p
}

func (p *prefixes) forLoader(t *Table) loader.Directory {
	return loader.Directory{Hosts: t.Hosts, Networks: p.networks, Sets: p.MaxSets, Gateways: t.Labels, Seeds: t.Seeds}
}

// Directory returns that of the active table, and the names of its gateways.
func (n *Node) Directory() (*directory.Directory, map[ids.Host]directory.Gateway) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.active.prefixes.Directory, n.active.table.Gateways
}

// RoutesAreBusy reports whether the kernel's routes have yet to catch up with the directory.
func (n *Node) RoutesAreBusy() bool { return n.routes.Busy() }

// guardPeers must be called with n.mu held.
func (n *Node) guardPeers() {
	peers := slices.Clone(n.desired.Expected)
	for _, l := range n.links {
		if l.IsUDP() {
			peers = append(peers, l.Remote.Addr())
		}
	}
	n.routes.Guard(peers)
	pace.Nudge(n.reroute)
}

// wantActiveRoutes moves the kernel's routes from one plan file's prefixes to the next's.
func (n *Node) wantActiveRoutes() {
	if n.Replans || n.routed == n.active.prefixes {
		return
	}
	before := n.routed
	n.routed = n.active.prefixes
	for key, wanted := range n.routed.routed {
		n.routes.Want(key, wanted)
	}
	if before == nil {
		return
	}
	for key := range before.routed {
		n.routes.Want(key, n.routed.routed[key])
	}
}

// keepRoutes works apart from the surveys, since a plan change must not wait for a million routes.
func (n *Node) keepRoutes(ctx context.Context) {
	var reported string
	var warned []string
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.reroute:
		}
		n.followTable()
		err := namespace.Do(n.Namespace, n.routes.Sync)
		if err != nil && err.Error() != reported {
			n.Log.Error("cannot keep every route", "error", err)
		}
		reported = fmt.Sprint(err)
		warned = n.logRouting(warned)
	}
}
