// Package firewall finds the chains of nftables, and so of iptables-nft, that are likely to
// drop what a gateway forwards. It only reads, in the calling thread's network namespace.
package firewall

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"
)

const policyDrop = 0 // NF_DROP

var familyNames = map[uint8]string{unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6"}

// A Chain is one that every forwarded packet of its family passes.
type Chain struct {
	family      uint8
	table, name string
}

// String names it as nft does.
func (c Chain) String() string { return familyNames[c.family] + " " + c.table + " " + c.name }

// Filters reports whether it sees the packets of IPv4, or of IPv6.
func (c Chain) Filters(ipv6 bool) bool {
	return c.family == unix.NFPROTO_INET || ipv6 == (c.family == unix.NFPROTO_IPV6)
}

// Cure returns the commands that let an interface's packets through, in the tool that seems to own the chain.
func (c Chain) Cure(iface string) string {
	tool := map[uint8]string{unix.NFPROTO_IPV4: "iptables", unix.NFPROTO_IPV6: "ip6tables"}[c.family]
	if tool != "" && c.table == "filter" && c.name == "FORWARD" {
		return fmt.Sprintf("%s -A FORWARD -i %s -j ACCEPT; %[1]s -A FORWARD -o %[2]s -j ACCEPT", tool, iface)
	}
	return fmt.Sprintf("nft add rule %s iifname %s accept; nft add rule %[1]s oifname %[2]s accept", c, iface)
}

// Dropping lists the forward chains whose policy is drop. It leaves out those of a table in which some
// rule names the interface, since whoever wrote that has thought of it. A kernel without nftables has none.
func Dropping(iface net.Interface) (chains []Chain) {
	for _, o := range dump(unix.NFT_MSG_GETCHAIN, unix.NFPROTO_UNSPEC, nil) {
		c := Chain{o.family, o.text(unix.NFTA_CHAIN_TABLE), o.text(unix.NFTA_CHAIN_NAME)}
		forwards := o.nested(unix.NFTA_CHAIN_HOOK).is(unix.NFTA_HOOK_HOOKNUM, unix.NF_INET_FORWARD)
		drops := familyNames[c.family] != "" && forwards && o.is(unix.NFTA_CHAIN_POLICY, policyDrop)
		if drops && !c.isDormant() && !c.tableNames(iface) {
			chains = append(chains, c)
		}
	}
	return chains
}

func (c Chain) isDormant() bool {
	return slices.ContainsFunc(dump(unix.NFT_MSG_GETTABLE, c.family, nil), func(table object) bool {
		return table.text(unix.NFTA_TABLE_NAME) == c.table && table.is(unix.NFTA_TABLE_FLAGS, unix.NFT_TABLE_F_DORMANT)
	})
}

func (c Chain) tableNames(iface net.Interface) bool {
	for _, rule := range dump(unix.NFT_MSG_GETRULE, c.family, map[int]string{unix.NFTA_RULE_TABLE: c.table}) {
		var loaded []byte // what the last expression would have read of a packet on the interface
		for _, expression := range rule.list(unix.NFTA_RULE_EXPRESSIONS) {
			// A wildcard compares only the start of a name.
			matches := func(value []byte) bool { return len(value) > 0 && bytes.HasPrefix(loaded, value) }
			if loaded != nil && slices.ContainsFunc(c.comparedIn(expression), matches) {
				return true
			}
			loaded = loadedBy(expression, iface)
		}
	}
	return false
}

// loadedBy returns the interface's name or index, if an expression reads that.
func loadedBy(expression attributes, iface net.Interface) []byte {
	data := expression.nested(unix.NFTA_EXPR_DATA)
	switch {
	case expression.text(unix.NFTA_EXPR_NAME) != "meta":
	case data.is(unix.NFTA_META_KEY, unix.NFT_META_IIFNAME), data.is(unix.NFTA_META_KEY, unix.NFT_META_OIFNAME):
		name := make([]byte, unix.IFNAMSIZ)
		copy(name, iface.Name)
		return name
	case data.is(unix.NFTA_META_KEY, unix.NFT_META_IIF), data.is(unix.NFTA_META_KEY, unix.NFT_META_OIF):
		return binary.NativeEndian.AppendUint32(nil, uint32(iface.Index))
	}
	return nil
}

// comparedIn returns the value that an expression compares with, or those of its set.
func (c Chain) comparedIn(expression attributes) (values [][]byte) {
	data := expression.nested(unix.NFTA_EXPR_DATA)
	switch expression.text(unix.NFTA_EXPR_NAME) {
	case "cmp":
		values = append(values, data.nested(unix.NFTA_CMP_DATA).value(unix.NFTA_DATA_VALUE))
	case "lookup":
		set := map[int]string{unix.NFTA_SET_ELEM_LIST_TABLE: c.table, unix.NFTA_SET_ELEM_LIST_SET: data.text(unix.NFTA_LOOKUP_SET)}
		for _, part := range dump(unix.NFT_MSG_GETSETELEM, c.family, set) {
			for _, element := range part.list(unix.NFTA_SET_ELEM_LIST_ELEMENTS) {
				values = append(values, element.nested(unix.NFTA_SET_ELEM_KEY).value(unix.NFTA_DATA_VALUE))
			}
		}
	}
	return values
}
