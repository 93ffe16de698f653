package routes

import (
	"errors"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/nic"
)

// RulesOf says what the policy rules of one family come to, if Spinney's routes are in a table.
func RulesOf(family int, table uint32) bpf.Rules {
	list, err := nic.List(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
	rules := bpf.Rules{IntoNetwork: table == fib.Main, ByDestination: err == nil || errors.Is(err, unix.EOPNOTSUPP)}
	pastMain := false
	for _, rule := range list {
		switch {
		case !takesAll(rule):
			rules.ByDestination = false
		case rule.Table == fib.Main:
			pastMain = true
		case table != Off && uint32(rule.Table) == table && !pastMain:
			rules.IntoNetwork = true
		}
	}
	return rules
}

func takesAll(r netlink.Rule) bool {
	byAddress := r.Src != nil || r.Dst != nil || r.IifName != "" || r.OifName != ""
	byPacket := r.Mark != 0 || r.Mask != nil || r.Tos != 0 ||
		r.IPProto != 0 || r.Sport != nil || r.Dport != nil || r.UIDRange != nil
	return !byAddress && !byPacket && !r.Invert && r.SuppressPrefixlen < 0 && r.Table != unix.RT_TABLE_UNSPEC
}

// HasIPsec reports whether a policy may apply to the packets that the host forwards.
func HasIPsec() bool {
	// A kernel may have none.
	policies, _ := nic.List(func() ([]netlink.XfrmPolicy, error) { return netlink.XfrmPolicyList(netlink.FAMILY_ALL) })
	for _, policy := range policies {
		if policy.Dir == netlink.XFRM_DIR_FWD || policy.Dir == netlink.XFRM_DIR_OUT {
			return true
		}
	}
	return false
}
