package main

import (
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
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
