package notary

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
)

var (
	network = netkey.Key{
		IPv4:    netip.MustParsePrefix("10.200.0.0/16"),
		IPv6:    netip.MustParsePrefix("fd00::/64"),
		MTU:     netkey.DefaultMTU,
		Secrets: []netkey.Secret{{1}},
	}
	noon = time.Unix(1_800_000_000, 0)
)

func holder(t *testing.T, key netkey.Key, name string) *Notary {
	n, err := New(key, name, "boot 1")
	fixture.Check(t, err)
	return n
}

func invited(t *testing.T, grant identity.Grant) *Notary {
	grant.Issued = noon
	key, err := network.Invite(grant)
	fixture.Check(t, err)
	return holder(t, key, grant.Name)
}

func claimOf(n *Notary) Claim {
	data := []byte("data")
	return Claim{Host: n.Host(), Author: n.Author(), Purpose: ForRecord, Data: data, Signature: n.Sign(ForRecord, data)}
}

func TestAClaimIsBelievedOnlyAsItsAuthorMadeIt(t *testing.T) {
	author := invited(t, identity.Grant{Name: "author"})
	relay := invited(t, identity.Grant{Name: "relay"})
	judge := holder(t, network, "judge")
	got, err := judge.Vet(claimOf(author), relay.Certificate())
	if err != nil || !got.Equal(author.Certificate()) {
		t.Fatal(err)
	}
	spoilers := map[string]func(*Claim){
		"other data":      func(c *Claim) { c.Data = []byte("date") },
		"another purpose": func(c *Claim) { c.Purpose = ForPage },
		"another ID":      func(c *Claim) { c.Host = relay.Host() },
		"another boot":    func(c *Claim) { c.Author = &Author{Certificate: c.Author.Certificate, Boot: "boot 2"} },
		"no ID":           func(c *Claim) { c.Host, c.Author = 0, &Author{Certificate: c.Author.Certificate} },
		"no author":       func(c *Claim) { c.Author = nil },
		"no certificate":  func(c *Claim) { c.Author = &Author{Boot: c.Author.Boot} },
		"no signature":    func(c *Claim) { c.Signature = nil },
		"the relay's":     func(c *Claim) { c.Signature = claimOf(relay).Signature },
		"all the relay's": func(c *Claim) { c.Author, c.Signature = relay.Author(), claimOf(relay).Signature },
	}
	for what, spoil := range spoilers {
		c := claimOf(author)
		spoil(&c)
		if _, err := judge.Vet(c, relay.Certificate()); err == nil {
			t.Errorf("%s is believed", what)
		}
	}
	if judge.Refused() != uint64(len(spoilers)) {
		t.Errorf("it has counted %d", judge.Refused())
	}
}

func TestABootCannotHoldTheStartOfAName(t *testing.T) {
	if HostID("boot 1 big", "host") == HostID("boot 1", "big host") {
		t.Error("one name has another's ID")
	}
}

func TestOnlyTwoHoldersTakeEachOthersWord(t *testing.T) {
	full := holder(t, network, "holder")
	member := invited(t, identity.Grant{Name: "member"})
	other := network
	other.Secrets = []netkey.Secret{{2}}
	var released *Notary
	for _, claim := range []Claim{{Host: 1}, claimOf(holder(t, other, "stranger"))} {
		for i, c := range []struct {
			judge, neighbour *Notary
			want             bool
		}{{full, full, true}, {full, released, true}, {released, full, true}, {full, member, false}, {member, full, false}, {member, released, false}} {
			if author, err := c.judge.Vet(claim, c.neighbour.Certificate()); author != nil || (err == nil) != c.want {
				t.Errorf("case %d: %v", i, err)
			}
		}
	}
}

func TestANeighbourIsHeldToTheCertificateThatItHasShown(t *testing.T) {
	judge := invited(t, identity.Grant{Name: "judge"})
	leaf := invited(t, identity.Grant{Name: "leaf", Leaf: true})
	formerly := invited(t, identity.Grant{Name: "leaf"})
	for author, want := range map[*Notary]bool{leaf: true, formerly: false, judge: false} {
		if _, err := judge.Vet(claimOf(author), leaf.Certificate()); (err == nil) != want {
			t.Errorf("%+v: %v", author.Certificate().Grant, err)
		}
	}
}

func TestARevokedAuthorIsRefusedEvenFromAHolder(t *testing.T) {
	judge := holder(t, network, "judge")
	signer, err := network.Signer()
	fixture.Check(t, err)
	revocation, err := signer.Revoke("author", noon)
	fixture.Check(t, err)
	_, err = judge.Add(revocation)
	fixture.Check(t, err)
	if _, err := judge.Vet(claimOf(invited(t, identity.Grant{Name: "author"})), judge.Certificate()); !errors.Is(err, identity.ErrRevoked) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyANeighbourJudgesAnExpiry(t *testing.T) {
	judge := holder(t, network, "judge")
	author := invited(t, identity.Grant{Name: "author", Expires: time.Unix(1, 0)})
	_, err := judge.Vet(claimOf(author), judge.Certificate())
	fixture.Check(t, err)
	fixture.Check(t, judge.CheckNeighbour(author.Certificate(), time.Unix(0, 0)))
	if err := judge.CheckNeighbour(author.Certificate(), noon); err == nil || !strings.Contains(err.Error(), `the clock of "judge"`) {
		t.Errorf("got %v", err)
	}
}

func TestNobodyMayAnnounceAPartOfThePools(t *testing.T) {
	judge := holder(t, network, "judge")
	member := invited(t, identity.Grant{Name: "member", Prefixes: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}})
	for _, author := range []*identity.Certificate{nil, judge.Certificate(), member.Certificate()} {
		for text, want := range map[string]bool{
			"10.0.0.0/8": true, "10.200.0.0/16": false, "10.200.0.1/32": false, "fd00::1/128": false,
			"192.0.2.0/24": author != member.Certificate(),
		} {
			if judge.Allows(author, netip.MustParsePrefix(text)) != want {
				t.Errorf("%s: want %t", text, want)
			}
		}
	}
}
