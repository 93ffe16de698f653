package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

const firewallHint = "the firewall may block the LAN"

func (m *machine) awaitShown(text string) (shown string) {
	m.Helper()
	fixture.Eventually(m.T, fmt.Sprintf("%s shows %q", m.node, text), func() bool {
		shown = m.do("show").stdout
		return strings.Contains(shown, text)
	})
	return shown
}

func TestTheHintAtAFirewallOpensIt(t *testing.T) {
	fixture.NeedProgram(t, "iptables-nft")
	s, all := newJoinedSite(t, "abl")
	a, b, lan := all[0], all[1], all[2]
	s.connect(a, b)
	s.attach(lan, a, "10.1.0.0/24")
	fixture.Check(t, b.SetForwarding(true))
	a.join("eth1", "--prefix", "10.1.0.0/24")
	b.join("eth1")
	settle(a, b)
	path := between(b, b.status().IPv4.String(), lan, "10.1.0.2")
	reaches(path, t)
	for _, closing := range []string{
		"iptables-nft -P FORWARD DROP",
		"nft 'add table inet own; add chain inet own through { type filter hook forward priority 5; policy drop; }'",
	} {
		a.run("sh", "-c", closing)
		b.run("sh", "-c", closing)
		if got := b.run("sh", "-c", "ping -c1 -W0.1 10.1.0.2 || true"); !strings.Contains(got, " 0 received") {
			t.Fatal(got)
		}
		cure := strings.Split(a.awaitShown(firewallHint), "`")[1]
		a.run("sh", "-c", strings.ReplaceAll(cure, "iptables", "iptables-nft"))
		reaches(path, t)
		if hints := slices.Concat(a.status().Hints, b.status().Hints); len(hints) > 0 {
			t.Error("a gateway that is open, or a host that is none, has", hints)
		}
	}
}

func TestOnlyAFirewallThatOverlooksSpinneyGetsAHint(t *testing.T) {
	s := newSite(t, "nodes:\n  a: {prefixes: [10.1.0.0/24]}")
	a := s.machine("a")
	fixture.Check(t, a.SetForwarding(true))
	a.start()
	const drops = "chain f { type filter hook forward priority 0; policy drop; "
	for rules, hinted := range map[string]bool{
		"ip t { " + drops + "}; }":                                                               true,
		"ip t { " + drops + "iifname spinney accept; }; }":                                       true,
		"ip t { " + drops + "iifname { eth0, eth1 } accept comment spinney0; }; }":               true,
		"ip t { " + drops + "}; }; table ip other { chain c { iifname spinney0 accept; }; }":     true,
		"ip t { " + drops + "iifname \"spin*\" accept; }; }":                                     false,
		"ip t { " + drops + "oif spinney0 accept; }; }":                                          false,
		"ip t { " + drops + "iifname { eth0, spinney0 } accept; }; }":                            false,
		"ip t { chain c { oifname spinney0 accept; }; " + drops + "jump c; }; }":                 false,
		"ip t { flags dormant; " + drops + "}; }":                                                false,
		"ip6 t { " + drops + "}; }":                                                              false,
		"inet t { chain f { type filter hook input priority 0; policy drop; iif lo accept; }; }": false,
		"inet t { chain f { type filter hook forward priority 0; }; }":                           false,
	} {
		a.run("nft", "flush ruleset")
		a.run("nft", "-f", s.write("rules", "table "+rules+"\n"))
		if hints := a.status().Hints; strings.Contains(fmt.Sprint(hints), firewallHint) != hinted {
			t.Errorf("%s: %q", rules, hints)
		}
	}
}
