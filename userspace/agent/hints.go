package agent

import (
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
)

func (a *Agent) hints(t *node.Table) []string {
	if a.member != nil {
		return a.node.FirewallHints(a.member.HasPrefixes)
	}
	return a.node.FirewallHints(func(ipv6 bool) bool {
		return slices.ContainsFunc(t.Host.Behind, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 })
	})
}
