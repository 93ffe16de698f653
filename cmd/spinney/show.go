package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/userspace/agent"
)

func showCommand(e *env) *cobra.Command {
	var dir string
	return withStateDir(&dir, verb("show", "Show this host's neighbours, coordinates, links, epochs and counters",
		func(ctx context.Context, _ []string) error {
			status, err := host.StatusCall.Do(ctx, dir, rpc.None{})
			if err != nil {
				return host.Explain(dir, err)
			}
			return report(e, status, func(t *table) { describeNode(t, status.Status, otherEpoch(status)) })
		}))
}

func otherEpoch(s host.Status) string {
	switch {
	case s.StagedEpoch != nil:
		return fmt.Sprintf(", %d staged", *s.StagedEpoch)
	case s.PreviousEpoch != nil:
		return fmt.Sprintf(", %d still forwarded", *s.PreviousEpoch)
	default:
		return ""
	}
}

func describeNode(t *table, s agent.Status, otherEpoch string) {
	t.row("node", s.Node)
	t.row("addresses", fmt.Sprintf("%s and %s on %s, MTU %d", s.IPv4, s.IPv6, agent.HostInterface, s.MTU))
	if s.NetworkStatus != nil {
		t.row("network", describeNetwork(s.NetworkStatus))
		t.row("key", describeKey(s.Key))
		t.row("features", cmp.Or(strings.Join(s.Features, ", "), "none"))
	}
	t.row("epoch", fmt.Sprintf("%d active%s", s.Epoch, otherEpoch))
	t.row("plan", s.Plan)
	t.row("coordinates", strings.Join(abridgeAll(s.Coordinates), "  "))
	t.row("prefixes", describePrefixes(s.Prefixes))
	if s.Exit != nil {
		t.row("exit", describeExit(s.Exit))
	}
	t.row("XDP", describeMode(s))
	t.row()
	t.row("NEIGHBOUR", "LINK", "STATE", "COST", "LOSS", "RTT", "FLAPS", "PACKETS", "BYTES", "COORDINATES")
	var troubles []string
	for _, n := range s.Neighbours {
		for _, l := range n.Links {
			link := cmp.Or(l.Interface, "-")
			if l.Remote.IsValid() {
				link += " to " + l.Remote.String()
			}
			loss := fmt.Sprintf("%.1f%%", 100*l.Loss)
			coordinates := strings.Join(abridgeAll(n.Coordinates), "  ")
			t.row(n.Name, link, stateOf(l), costOf(l), loss, roundTrip(l), l.Flaps, l.Packets, l.Bytes, coordinates)
			if l.Detail != "" {
				troubles = append(troubles, link+": "+l.Detail)
			}
			if l.Forged+l.Replayed > 0 {
				troubles = append(troubles, fmt.Sprintf("%s: %d forged and %d replayed frames have been refused", link, l.Forged, l.Replayed))
			}
		}
	}
	if s.NetworkStatus != nil {
		troubles = slices.Concat(troubles, s.Troubles, s.Warnings)
	}
	if p := s.Prefixes; p.Trouble != "" && s.NetworkStatus == nil {
		troubles = append(troubles, fmt.Sprintf("%d prefixes are refused: %s", p.Refused, p.Trouble))
	}
	for _, gateway := range s.Prefixes.DeadGateways {
		troubles = append(troubles, fmt.Sprintf("the gateway %q does not answer", gateway))
	}
	if s.Gateway != nil {
		for _, lan := range s.Gateway.LANs {
			if !lan.XDP {
				troubles = append(troubles, fmt.Sprintf("the kernel routes the LAN on %s: %s",
					lan.Interface, lan.Detail))
			}
		}
	}
	troubles = append(troubles, routingTroubles(s)...)
	troubles = append(troubles, s.Hints...)
	if s.Drained {
		troubles = append(troubles, "this node is drained, so others' packets go round it where they can")
	}
	if s.Unreachable > 0 {
		troubles = append(troubles, "no path is found to "+count(s.Unreachable, "node")+", whose packets are refused")
	}
	for _, trouble := range troubles {
		t.row(trouble)
	}
	t.row()
	c := s.Counters
	t.row("host's packets", fmt.Sprintf("%d sent, %d received", c.Injected, c.Delivered))
	if g := s.Gateway; g != nil {
		t.row("LANs' in XDP", fmt.Sprintf("%d sent, %d received", g.FromLAN, g.ToLAN))
	}
	t.row("off the fast path", listCounts(c.Scanned))
	t.row("dropped", listCounts(c.Dropped))
	if s.NetworkStatus != nil {
		t.row("control refused", listCounts(s.Refused))
	}
	if g := s.Geocast; g != nil {
		t.row("geocast", fmt.Sprintf("covers %s, and reaches %s", cmp.Or(g.Coverage, "nothing"), count(g.Routers, "router")))
		t.row("advertisements", fmt.Sprintf("%d frames accepted; refused: %s", g.Accepted, listCounts(g.Refused)))
	}
}

func describeMode(s agent.Status) string {
	if s.Mode != agent.Mixed {
		return string(s.Mode)
	}
	return "mixed: generic on " + strings.Join(s.GenericInterfaces, ", ")
}

func describeKey(k agent.KeyStatus) string {
	if !k.Invited {
		return "the network's, which still admits anyone who has it"
	}
	text := describeInvitation(k.Leaf, k.Prefixes, k.Expires)
	switch {
	case k.Holders > 0:
		return text + "; the network still admits anyone who has its key, which is on " + count(k.Holders, "member")
	case k.AdmitsAnyone:
		return text + "; it still admits anyone who has an older secret"
	}
	return text
}

func stateOf(l agent.LinkStatus) string {
	text := string(l.State)
	if l.Sealed {
		text += ", sealed"
	}
	switch {
	case l.LastResort:
		return text + " (last resort)"
	case l.Unverified:
		return text + " (unverified)"
	default:
		return text
	}
}

func costOf(l agent.LinkStatus) string {
	if l.Cost == 0 {
		return "-"
	}
	return fmt.Sprintf("%.6g", l.Cost)
}

func describePrefixes(s agent.PrefixStatus) string {
	text := fmt.Sprintf("%d in use", s.InUse)
	if s.Filtered > 0 {
		text += fmt.Sprintf(", %s not accepted", count(s.Filtered, "announcement"))
	}
	if s.Refused > 0 {
		text += fmt.Sprintf(", %d refused", s.Refused)
	}
	return text
}

func roundTrip(l agent.LinkStatus) string {
	if l.RoundTrip == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f ms", l.RoundTrip.Seconds()*1000)
}

func describeNetwork(s *agent.NetworkStatus) string {
	text := count(s.Nodes, "node") + ", changing"
	if s.Settled {
		text = count(s.Nodes, "node") + ", settled"
	}
	if s.Coordinator == "" {
		return text + "; no coordinator yet"
	}
	return text + "; the coordinator is " + s.Coordinator
}

func abridgeAll(tuples []string) (abridged []string) {
	for _, tuple := range tuples {
		abridged = append(abridged, abridge(tuple))
	}
	return abridged
}
