package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

func TestTwoSitesBehindNATsLinkDirectly(t *testing.T) {
	n := newInternet(t)
	a, b := n.machine("a"), n.machine("b")
	n.provider().serve(a)
	ofB := n.provider()
	ofB.serve(b)
	n.hub.join("--listen", "[::]")
	b.join("--peer", hubAddress)
	began := time.Now()
	a.join("--peer", hubAddress, "--direct", "[b-c]")
	a.awaitLinkTo(b, "198.18.2.2")
	t.Logf("linked after %v", time.Since(began))
	if l := linksTo(a.status(), "b")[0]; !l.Sealed {
		t.Errorf("%+v is in clear", l)
	}

	a.awaitLinkTo(b, ofB.renumber())
	settle(n.hub, a, b)
	for _, m := range []*machine{a, b} {
		m.awaitLinksUp(2)
	}

	lost := outages(a, b)
	n.core.run("ip", "route", "add", "blackhole", hubAddress)
	n.hub.kill()
	settle(a, b)
	b.kill()
	b.join("--peer", hubAddress)
	settle(a, b)
	if n := lost(); n != 0 {
		t.Errorf("%d packets were lost without the hub", n)
	}

	a.kill()
	a.join("--peer", hubAddress)
	b.await("the link has gone with the flag", func(s host.Status) bool { return linksUp(s) == 0 })
}

func TestTwoSitesBehindOneNATLinkDirectly(t *testing.T) {
	n := newInternet(t)
	a, b := n.machine("a"), n.machine("b")
	p := n.provider()
	p.serve(a)
	p.serve(b)
	n.hub.join("--listen", "[::]")
	a.join("--peer", hubAddress, "--direct", "*")
	b.join("--peer", hubAddress)
	a.awaitLinkTo(b, "10.101.2.2")
	a.reaches(b)
	if troubles := settle(a, b, n.hub).Troubles; len(troubles) > 0 {
		t.Error(troubles)
	}
}

func TestNATsThatAllowNoDirectLinkAreNamed(t *testing.T) {
	n := newInternet(t)
	a, b := n.machine("a"), n.machine("b")
	for _, m := range []*machine{a, b} {
		p := n.provider()
		p.translate("fully-random") // another port for each far end
		p.serve(m)
	}
	n.hub.join("--listen", "[::]")
	a.join("--peer", hubAddress, "--direct", "b", "--direct", "nobody")
	b.join("--peer", hubAddress)
	settle(n.hub, a, b)
	check := stream(a, b)
	a.awaitTrouble("--direct nobody matches no member")
	a.awaitTrouble("allow no direct link to b")
	b.awaitTrouble("allow no direct link to a")
	check("the attempt")
}

func TestASiteWithAnExitLinksDirectlyAndKeepsItsRoutes(t *testing.T) {
	n := newInternet(t)
	a, b := n.machine("a"), n.machine("b")
	n.provider().serve(a)
	n.provider().serve(b)
	fixture.Check(t, n.hub.SetForwarding(true))
	n.hub.join("--listen", "[::]", "--prefix", "0.0.0.0/0")
	a.join("--peer", hubAddress, "--exit", "hub")
	settle(n.hub, a)
	byExit := func() bool { return strings.Contains(a.run("ip", "route", "get", "198.18.2.2"), "spinney0") }
	fixture.Eventually(t, "the exit is in use", byExit)

	// Only a link that has been made takes an address out of the exit's route, and not a member's word.
	n.core.run("nft", "table ip t { chain c { type filter hook forward priority 0; "+
		"ip saddr 198.18.1.2 ip daddr 198.18.2.2 counter drop; ip saddr 198.18.2.2 ip daddr 198.18.1.2 drop; }; }")
	b.join("--peer", hubAddress, "--direct", "[ah]*")
	fixture.Eventually(t, "a has called", func() bool { return !strings.Contains(n.core.run("nft", "list ruleset"), "packets 0 ") })
	if !byExit() {
		t.Error("an offer has changed the routes")
	}
	n.core.run("nft", "flush ruleset")
	a.awaitLinkTo(b, "198.18.2.2")
	b.await("the hub's link is sealed, since the pattern names it", func(s host.Status) bool {
		return slices.ContainsFunc(linksTo(s, "hub"), isUpAndSealed)
	})
}
