package node

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// AnyExit in place of a node's name takes the nearest gateway of the default route.
const AnyExit = "any"

// An ExitStatus says where the host's other traffic goes.
type ExitStatus struct {
	Wanted     string
	IPv4, IPv6 []string // the gateways that it may take; with none, the host's own default route serves
	Trouble    string
}

// followTable tells the directory and the routes which nodes the active table has.
func (n *Node) followTable() {
	e := n.activeEpoch()
	n.routes.Members(e.table.Addresses)
	if n.Routing.OneExit {
		e.prefixes.SetExit(e.table.gatewayNamed(n.Routing.Exit))
	}
}

// gatewayNamed returns 0 if the table reaches none.
func (t *Table) gatewayNamed(name string) ids.Host {
	for id, g := range t.Gateways {
		if g.Name == name {
			return id
		}
	}
	return 0
}

func (n *Node) exitStatus() *ExitStatus {
	if n.Routing.Exit == "" {
		return nil
	}
	e := n.activeEpoch()
	s := &ExitStatus{Wanted: n.Routing.Exit, IPv4: e.exits(routes.Defaults[0]), IPv6: e.exits(routes.Defaults[1])}
	if len(s.IPv4)+len(s.IPv6) == 0 {
		s.Trouble = n.whyNoExit(e) + ", so this host's other traffic takes its own default route"
	}
	return s
}

// exits names the gateways of a default route, unless this host is one.
func (e *epoch) exits(prefix netip.Prefix) []string {
	names := []string{}
	gateways := e.prefixes.GatewaysOf(cidr.Of(prefix))
	if slices.Contains(gateways, e.table.Self) {
		return names
	}
	for _, id := range gateways {
		if g, reached := e.table.Gateways[id]; reached {
			names = append(names, g.Name)
		}
	}
	slices.Sort(names)
	return names
}

func (n *Node) whyNoExit(e *epoch) string {
	switch {
	case slices.ContainsFunc(routes.Defaults, e.announces):
		return "this host announces a default route itself"
	case !slices.ContainsFunc(routes.Defaults, n.Routing.Accepts):
		return "--accept takes no default route"
	case !n.Routing.OneExit:
		return "no live node announces a default route"
	case e.table.gatewayNamed(n.Routing.Exit) == 0:
		return fmt.Sprintf("the exit %q is dead or cut off, or no node has that name", n.Routing.Exit)
	default:
		return fmt.Sprintf("the exit %q announces no default route", n.Routing.Exit)
	}
}

// announces reports whether this host is a gateway of a prefix.
func (e *epoch) announces(prefix netip.Prefix) bool {
	return slices.Contains(e.prefixes.GatewaysOf(cidr.Of(prefix)), e.table.Self)
}
