package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/userspace/internal/control/join"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// MaxPrefixes is the most that a node's directory holds.
const MaxPrefixes = directory.MaxPrefixes

// Routing says what a node does with the prefixes behind others. The zero value takes them all,
// and gives each a route in the kernel's main table.
type Routing struct {
	Table       uint32         // in place of the main one
	NoRoutes    bool           // the prefixes are only in the directory
	Accept      []netip.Prefix // if there are any, a prefix must lie in one
	MaxPrefixes int            // if it is to be lower
	// LANs are interfaces whose packets to and from the network are routed in XDP, past netfilter.
	LANs []string
	// Metric is that of the kernel's routes. One below DefaultMetric counts as that.
	Metric uint32
	// Exit is the gateway whose default route is to beat the host's own: a node's name, or AnyExit.
	Exit string
}

func (r Routing) forNode() node.Routing {
	policy := directory.Policy{Accept: r.Accept, MaxPrefixes: min(cmp.Or(r.MaxPrefixes, MaxPrefixes), MaxPrefixes)}
	routing := node.Routing{
		Policy: policy,
		Table:  cmp.Or(r.Table, fib.Main),
		LANs:   slices.Compact(slices.Sorted(slices.Values(r.LANs))),
	}
	routing.Metric = max(r.Metric, DefaultMetric)
	routing.Exit = r.Exit
	routing.OneExit = r.Exit != "" && r.Exit != AnyExit
	if r.NoRoutes {
		routing.Table = routes.Off
	}
	return routing
}

// A GatewayStatus describes the routing of a node's LANs in XDP.
type GatewayStatus struct {
	LANs    []LANStatus `json:"lans"`
	FromLAN uint64      `json:"from_lan"` // packets; they count as injected too
	ToLAN   uint64      `json:"to_lan"`   // and these as delivered
}

// A LANStatus says whether a LAN's packets are routed in XDP, or why the kernel does that.
type LANStatus struct {
	Interface string `json:"interface"`
	XDP       bool   `json:"xdp"`
	Detail    string `json:"detail,omitempty"`
}

func gatewayStatusOf(state node.Status) *GatewayStatus {
	if state.LANs == nil {
		return nil
	}
	s := &GatewayStatus{FromLAN: state.Tallies.FromLan, ToLAN: state.Tallies.ToLan}
	for _, lan := range state.LANs {
		s.LANs = append(s.LANs, LANStatus{Interface: lan.Interface, XDP: lan.Obstacle == "", Detail: lan.Obstacle})
	}
	return s
}

// A PrefixStatus describes a node's directory.
type PrefixStatus struct {
	InUse    int    `json:"in_use"`
	Filtered int    `json:"filtered"` // announcements that Routing does not accept
	Refused  int    `json:"refused"`  // for want of room
	Trouble  string `json:"trouble,omitempty"`
	// DeadGateways do not answer, and have been passed over for others with the same prefixes.
	DeadGateways []string `json:"dead_gateways,omitempty"`
}

func prefixStatusOf(state node.Status) PrefixStatus {
	c := state.Prefixes
	s := PrefixStatus{InUse: c.Prefixes, Filtered: c.Filtered, Refused: c.Refused, DeadGateways: state.Dead}
	if c.Trouble != nil {
		s.Trouble = c.Trouble.Error()
	}
	return s
}

// A Route is a prefix of the directory.
type Route struct {
	Prefix netip.Prefix `json:"prefix"`
	Nodes  []string     `json:"nodes"`          // that it lies behind, in the order of choice
	Dead   []string     `json:"dead,omitempty"` // those of them that do not answer
	// Backups are those of them that are used only while no ordinary one lives.
	Backups []string `json:"backups,omitempty"`
	// Unfit are those that say they cannot forward to it, and so come last.
	Unfit []string `json:"unfit,omitempty"`
}

// Routes visits the directory's prefixes in order, until visit returns an error.
func (a *Agent) Routes(visit func(Route) error) error {
	d, gateways := a.node.Directory()
	dead := d.Dead()
	return d.Routes(func(r directory.Route) error {
		route := Route{Prefix: r.Key.Prefix(), Nodes: []string{}}
		for _, g := range directory.Candidates(r.Gateways, gateways) {
			route.Nodes = append(route.Nodes, g.Name)
			if g.Rank.Has(cidr.Backup) {
				route.Backups = append(route.Backups, g.Name)
			}
			if g.Rank.Has(cidr.Unfit) {
				route.Unfit = append(route.Unfit, g.Name)
			}
			if dead[g.ID] {
				route.Dead = append(route.Dead, g.Name)
			}
		}
		return visit(route)
	})
}

var errPlanned = errors.New("this node runs from a plan file")

// AddPrefixes makes a node that has joined announce prefixes. With a StateDir, they outlast it.
func (a *Agent) AddPrefixes(prefixes ...netip.Prefix) error {
	if a.member == nil {
		return fmt.Errorf("%w; add the prefix to its topology, and apply a new plan", errPlanned)
	}
	return a.member.AddPrefixes(prefixes)
}

// AddBackups is AddPrefixes for prefixes that are to be used only while they have no other live gateway.
func (a *Agent) AddBackups(prefixes ...netip.Prefix) error {
	if a.member == nil {
		return fmt.Errorf("%w, and only a node that has joined can be a backup", errPlanned)
	}
	return a.member.AddBackups(prefixes)
}

// RemovePrefixes withdraws prefixes. Those of the Membership return when the node next joins.
func (a *Agent) RemovePrefixes(prefixes ...netip.Prefix) error {
	if a.member == nil {
		return fmt.Errorf("%w; remove the prefix from its topology, and apply a new plan", errPlanned)
	}
	return a.member.RemovePrefixes(prefixes)
}

// SetCosts replaces the Costs of the Membership.
func (a *Agent) SetCosts(costs map[string]float64) error {
	if a.member == nil {
		return errNotJoined
	}
	return a.member.SetCosts(costs)
}

// ErrNoWayRound is Drain's error for a node that is drained, but is the only way between others.
var ErrNoWayRound = join.ErrNoWayRound

// Drain returns once others' packets go round a node that has joined, or with false, through it again.
func (a *Agent) Drain(ctx context.Context, drained bool) error {
	if a.member == nil {
		return fmt.Errorf("%w; give it `drained: %t` in its topology, and apply a new plan", errPlanned, drained)
	}
	return a.member.Drain(ctx, drained)
}
