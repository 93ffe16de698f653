package node

import (
	"fmt"
	"net"
	"slices"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/firewall"
)

// FirewallHints says which of the host's chains may keep the network from the LANs behind it.
// It asks whether the node has prefixes of IPv4, and of IPv6.
func (n *Node) FirewallHints(hasPrefixes func(ipv6 bool) bool) (hints []string) {
	families := slices.DeleteFunc([]bool{false, true}, func(ipv6 bool) bool {
		return !hasPrefixes(ipv6) || n.ForwardingCure(ipv6) != ""
	})
	if len(families) == 0 {
		return nil
	}
	_ = namespace.Do(n.Namespace, func() error { // it only advises
		for _, chain := range firewall.Dropping(net.Interface{Name: edge.HostInterface, Index: n.edge.HostIndex()}) {
			if slices.ContainsFunc(families, chain.Filters) {
				hints = append(hints, fmt.Sprintf(
					"the firewall may block the LAN: the chain %s has the policy drop, and no rule names %s; to let it through, run `%s`",
					chain, edge.HostInterface, chain.Cure(edge.HostInterface)))
			}
		}
		return nil
	})
	return hints
}
