package channel

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
)

func invited(t *testing.T, key netkey.Key, grant identity.Grant) netkey.Key {
	own, err := key.Invite(grant)
	fixture.Check(t, err)
	return own
}

func (p *party) awaitOutsider(t *testing.T, detail string) {
	t.Helper()
	fixture.Eventually(t, "it says "+detail, func() bool {
		return slices.ContainsFunc(p.Outsiders(), func(o Outsider) bool { return strings.Contains(o.Detail, detail) })
	})
}

func TestACertificateThatDoesNotCountIsNamedAtBothEnds(t *testing.T) {
	key := newKey(t)
	signer, err := key.Signer()
	fixture.Check(t, err)
	revocation, err := signer.Revoke("revoked", time.Unix(2, 0))
	fixture.Check(t, err)
	retired, err := key.WithNewSecret()
	fixture.Check(t, err)
	retired.Secrets = retired.Secrets[1:]
	// A changed binary has the network's hellos, and shows a certificate from elsewhere.
	showing := func(other netkey.Key) netkey.Key {
		own := invited(t, key, identity.Grant{Name: "b"})
		foreign := invited(t, other, identity.Grant{Name: "b"}).Host
		own.Host.Certificate, own.Host.Seed = foreign.Certificate, foreign.Seed
		return own
	}
	for want, own := range map[string]netkey.Key{
		"was revoked on 1970":  invited(t, key, identity.Grant{Name: "revoked", Issued: time.Unix(1, 0)}),
		"expired on 2001":      invited(t, key, identity.Grant{Name: "b", Expires: time.Unix(1e9, 0)}),
		"is another network's": showing(newKey(t)),
		"that is not trusted":  showing(retired),
	} {
		for _, instance := range []uint64{1, math.MaxUint64} { // so that it dials, and is dialled
			h := newHost(t)
			a := newParty(t, h, invited(t, key, identity.Grant{Name: "a"}), 1000, func(p *party) { _, _ = p.Notary.Add(revocation) })
			b := newParty(t, h, own, 1001, func(p *party) {
				p.Instance = instance
				p.discovery = discovery.New(p.Instance)
				seeks(p)
			})
			for _, p := range []*party{a, b} {
				p.awaitOutsider(t, want)
				p.with(func() {
					if len(p.open) != 0 || p.Refused()[BadCertificate] == 0 {
						t.Errorf("%s: %d channels opened, and it counts %v", want, len(p.open), p.Refused())
					}
				})
			}
		}
	}
}

func TestAGreetingMustBeItsCertificates(t *testing.T) {
	c := invited(t, newKey(t), identity.Grant{Name: "b"}).Host.Certificate
	for _, g := range []Greeting{
		{Name: "a", Boot: "x 1", Host: notary.HostID("x 1", "a")},
		{Name: "b", Boot: "x 1", Host: notary.HostID("x 1", "a")},
		{Name: "b", Boot: "x 1 a", Host: notary.HostID("x 1", "a b")},
		{Name: "b"},
	} {
		if g.isOf(c) == nil {
			t.Errorf("%+v passes", g)
		}
	}
	fixture.Check(t, Greeting{Name: "b", Boot: "x 1", Host: notary.HostID("x 1", "b")}.isOf(c))
}

func TestACertificateIsNoUseWithoutItsKey(t *testing.T) {
	h := newHost(t)
	key := newKey(t)
	stolen := invited(t, key, identity.Grant{Name: "b"})
	stolen.Host.Seed[0]++
	a := newParty(t, h, key, 1000, func(p *party) {
		p.Instance = 1
		p.discovery = discovery.New(p.Instance)
	})
	newParty(t, h, stolen, 1001, seeks)
	a.awaitRefused(t, Handshake, 1)
	a.with(func() {
		if len(a.open) != 0 {
			t.Error("a channel opened")
		}
	})
}

func TestBothEndsExportOneSecretForEachContext(t *testing.T) {
	h := newHost(t)
	key := newKey(t)
	var secrets [][64]byte
	for _, p := range []*party{newParty(t, h, key, 1000, listens), newParty(t, h, invited(t, key, identity.Grant{Name: "b"}), 1001, seeks)} {
		p.await(t, "a channel opens", func() bool { return len(p.open) == 1 })
		for _, context := range []string{"one", "other"} {
			secret, err := p.open[0].Export([]byte(context))
			fixture.Check(t, err)
			secrets = append(secrets, secret)
		}
	}
	if secrets[0] != secrets[2] || secrets[1] != secrets[3] || secrets[0] == secrets[1] {
		t.Errorf("they are %x", secrets)
	}
}
