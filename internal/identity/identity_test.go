package identity

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2026, 1, 2, 12, 0, 0, 5, time.UTC)

func keyOf(number byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{number}, ed25519.SeedSize))
}

func signerOf(secrets ...byte) Signer {
	s := Signer{Network: "net"}
	for _, secret := range secrets {
		s.Authorities = append(s.Authorities, keyOf(secret))
	}
	return s
}

func trustIn(secrets ...byte) *Trust {
	t := NewTrust("net", nil)
	for _, secret := range secrets {
		t.authorities = append(t.authorities, publicOf(keyOf(secret)))
	}
	return t
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func issue(t testing.TB, s Signer, g Grant) *Certificate {
	t.Helper()
	c, err := s.Issue(g, publicOf(keyOf(100)))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func revoke(t testing.TB, s Signer, name string, at time.Time) *Revocation {
	t.Helper()
	r, err := s.Revoke(name, at)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func fullGrant() Grant {
	return Grant{
		Name:     "läptop & co/1",
		Prefixes: prefixes("0.0.0.0/0", "2001:db8::/32"),
		IPv4:     netip.MustParseAddr("10.0.0.7"),
		Leaf:     true,
		Geocast:  true,
		Issued:   noon,
		Expires:  noon.Add(time.Hour).Truncate(time.Second),
	}
}

func TestACertificateSaysWhatWasGranted(t *testing.T) {
	largest := Grant{Name: strings.Repeat("a", MaxNameSize), Issued: noon}
	for i := range MaxPrefixes {
		largest.Prefixes = append(largest.Prefixes, prefixes(fmt.Sprintf("2001:1111:2222:3333:4444:5555:6666:%x/128", 0x1000+i))...)
	}
	for _, want := range []Grant{fullGrant(), largest, {Name: "a", Holder: true, Issued: time.Unix(0, 0).UTC()}} {
		if got := issue(t, signerOf(1, 2, 3, 4), want).Grant; !reflect.DeepEqual(got, want) {
			t.Errorf("%+v became %+v", want, got)
		}
	}
}

func TestABadGrantIsNotIssued(t *testing.T) {
	for want, g := range map[string]Grant{
		"from 1 to 253":  {},
		"not plain text": {Name: "a\nb"},
		"bits set":       {Name: "a", Prefixes: prefixes("10.0.0.1/8")},
		"at most 256":    {Name: "a", Prefixes: slices.Repeat(prefixes("10.0.0.0/8"), MaxPrefixes+1)},
		"not an IPv4":    {Name: "a", IPv4: netip.IPv6Loopback()},
	} {
		if _, err := signerOf(1).Issue(g, publicOf(keyOf(100))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestADefaultRouteAllowsOnlyItself(t *testing.T) {
	g := fullGrant()
	for text, want := range map[string]bool{
		"0.0.0.0/0": true, "0.0.0.0/1": false, "10.0.0.0/8": false, "::/0": false,
		"2001:db8::/32": true, "2001:db8:1::/48": true, "2001:db8::/31": false, "2001:db9::/32": false,
	} {
		if g.Allows(prefixes(text)[0]) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
}

func TestOnlyTheEndOfALifeIsChecked(t *testing.T) {
	g := fullGrant()
	forever := Grant{}
	if g.HasExpired(time.Unix(0, 0)) || g.HasExpired(g.Expires) || !g.HasExpired(g.Expires.Add(1)) || forever.HasExpired(never) {
		t.Error("an expiry is misjudged")
	}
}

func TestAnyOfTheSignersSecretsVouches(t *testing.T) {
	c := issue(t, signerOf(1, 2, 3), fullGrant())
	for secret, want := range map[byte]error{1: nil, 2: nil, 3: nil, 4: ErrUntrusted} {
		if err := trustIn(secret).Check(c); !errors.Is(err, want) {
			t.Errorf("secret %d: %v", secret, err)
		}
	}
	if err := NewTrust("other", trustIn(3).authorities).Check(c); !errors.Is(err, ErrOtherNetwork) {
		t.Error(err)
	}
}

func TestAHostCannotSignForAnother(t *testing.T) {
	own := issue(t, signerOf(1), fullGrant())
	forged := issue(t, signerOf(100), Grant{Name: "other", Issued: noon})
	endorsement := issue(t, signerOf(1, 2), fullGrant()).ForTLS()[1]
	for _, support := range [][]byte{nil, own.Bytes(), endorsement} {
		if c, err := ParseCertificate(slices.Concat(forged.Bytes(), support)); err == nil && trustIn(1).Check(c) == nil {
			t.Errorf("it is believed with %d bytes of support", len(support))
		}
	}
}

func TestACertificateIsNoRevocationNorTheReverse(t *testing.T) {
	_, asRevocation := ParseRevocation(issue(t, signerOf(1), fullGrant()).Bytes())
	_, asCertificate := ParseCertificate(revoke(t, signerOf(1), "a", noon).Bytes())
	if asRevocation == nil || asCertificate == nil {
		t.Error(asRevocation, asCertificate)
	}
}

func TestARevocationKillsUpToItsOwnTime(t *testing.T) {
	trust := trustIn(1)
	if _, err := trust.Add(revoke(t, signerOf(2), "b", noon)); !errors.Is(err, ErrUntrusted) || trust.Digest() != 0 {
		t.Fatal(err)
	}
	if news, err := trust.Add(revoke(t, signerOf(1, 2), "a", noon)); !news || err != nil {
		t.Fatal(news, err)
	}
	for _, c := range []struct {
		Grant
		want error
	}{
		{Grant{Name: "a", Issued: noon.Add(-time.Hour)}, ErrRevoked},
		{Grant{Name: "a", Issued: noon}, ErrRevoked},
		{Grant{Name: "a", Issued: noon.Add(1)}, nil},
		{Grant{Name: "a", Issued: noon, Holder: true}, nil},
		{Grant{Name: "b", Issued: noon}, nil},
	} {
		if err := trust.Check(issue(t, signerOf(1), c.Grant)); !errors.Is(err, c.want) {
			t.Errorf("%+v: %v", c.Grant, err)
		}
	}
}

func TestTheOrderOfRevocationsDoesNotMatter(t *testing.T) {
	s := signerOf(1)
	list := []*Revocation{revoke(t, s, "a", noon), revoke(t, s, "b", noon), revoke(t, s, "a", noon.Add(1))}
	forwards := trustIn(1)
	backwards := trustIn(1)
	for i := range list {
		_, _ = forwards.Add(list[i])
		_, _ = backwards.Add(list[len(list)-1-i])
	}
	again, _ := forwards.Add(list[2])
	if again || forwards.Digest() != backwards.Digest() || !slices.Equal(backwards.Revocations(), []*Revocation{list[2], list[1]}) {
		t.Error("they differ")
	}
}

func TestAFullListTakesOnlyNamesThatItHas(t *testing.T) {
	trust := trustIn(1)
	for i := range MaxRevocations {
		trust.revoked[fmt.Sprint(i)] = &Revocation{}
	}
	_, another := trust.Add(revoke(t, signerOf(1), "a", noon))
	if news, err := trust.Add(revoke(t, signerOf(1), "7", noon)); another == nil || !news || err != nil {
		t.Error(another, news, err)
	}
}

func FuzzParseCertificate(f *testing.F) {
	f.Add(issue(f, signerOf(1), fullGrant()).Bytes())
	f.Add(issue(f, signerOf(1, 2), fullGrant()).Bytes())
	f.Fuzz(func(t *testing.T, chain []byte) {
		c, err := ParseCertificate(chain)
		if err == nil && trustIn(1).Check(c) == nil && (!reflect.DeepEqual(c.Grant, fullGrant()) || !c.Key.Equal(publicOf(keyOf(100)))) {
			t.Errorf("%+v is believed", c.Grant)
		}
	})
}

func FuzzParseRevocation(f *testing.F) {
	f.Add(revoke(f, signerOf(1), "a", noon).Bytes())
	f.Add(revoke(f, signerOf(1, 2), "a", noon).Bytes())
	f.Fuzz(func(t *testing.T, chain []byte) {
		r, err := ParseRevocation(chain)
		if err != nil {
			return
		}
		if news, _ := trustIn(1).Add(r); news && (r.Name != "a" || !r.Issued.Equal(noon)) {
			t.Errorf("that of %q at %v is believed", r.Name, r.Issued)
		}
	})
}
