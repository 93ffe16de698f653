package routes

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/nic"
)

// A rule is one of `ip rule`.
type rule struct {
	table    uint32
	takesAll bool // it sends every packet to that table, and accepts any answer
}

// RulesOf says what the policy rules of one family come to, if Spinney's routes are in a table.
func RulesOf(family int, table uint32) bpf.Rules {
	list, err := nic.List(func() ([]rule, error) { return listRules(family) })
	rules := bpf.Rules{IntoNetwork: table == fib.Main, ByDestination: err == nil || errors.Is(err, unix.EOPNOTSUPP)}
	pastMain := false
	for _, r := range list {
		switch {
		case !r.takesAll:
			rules.ByDestination = false
		case r.table == fib.Main:
			pastMain = true
		case table != Off && r.table == table && !pastMain:
			rules.IntoNetwork = true
		}
	}
	return rules
}

// listRules reads the messages itself, because the library drops the selectors that it does not know.
func listRules(family int) (rules []rule, err error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETRULE, unix.NLM_F_DUMP)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: uint8(family)}})
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWRULE)
	for _, message := range messages {
		rules = append(rules, parseRule(message))
	}
	return rules, err
}

func parseRule(message []byte) rule {
	header := nl.DeserializeRtMsg(message) // a rule's has the same layout
	attributes, err := nl.ParseRouteAttr(message[unix.SizeofRtMsg:])
	plain := header.Type == unix.FR_ACT_TO_TBL && header.Tos == 0 && header.Flags&unix.FIB_RULE_INVERT == 0
	r := rule{takesAll: err == nil && plain}
	for _, a := range attributes {
		switch a.Attr.Type {
		case unix.FRA_PRIORITY, unix.FRA_PROTOCOL, unix.FRA_PAD:
		case unix.FRA_TABLE:
			r.table = binary.NativeEndian.Uint32(a.Value)
		case unix.FRA_SUPPRESS_PREFIXLEN:
			r.takesAll = r.takesAll && binary.NativeEndian.Uint32(a.Value) == math.MaxUint32
		default:
			r.takesAll = false // also by a selector of a later kernel
		}
	}
	return r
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
