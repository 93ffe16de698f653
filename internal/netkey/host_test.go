package netkey

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantedHostKey is that of testdata/host.key, which the network of keyText made once it had a second secret.
func wantedHostKey(t testing.TB) Key {
	k := wantedKey()
	k.Secrets = append(k.Secrets, Secret{2})
	host, err := k.certify(identity.Grant{
		Name:     "laptop",
		Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
		IPv4:     netip.MustParseAddr("10.200.0.7"),
		Leaf:     true,
		Issued:   time.Unix(1_800_000_000, 5),
		Expires:  time.Unix(1_900_000_000, 0),
	}, Secret([]byte("not a secret: a test's host key.")))
	check(t, err)
	k.Host = host
	k.Secrets = nil
	return k
}

func hostText(t testing.TB) string {
	text, err := os.ReadFile("testdata/host.key")
	check(t, err)
	return string(text)
}

func quotesASecret(err error, k Key) bool {
	text := base64.StdEncoding.EncodeToString(k.Host.Seed[:])
	return strings.Contains(err.Error(), text[:8]) || strings.Contains(err.Error(), text[30:38])
}

// The values are those that the code of release 71a799c derives from keyText.
func TestTheAuthoritiesAreThoseOfTheRelease(t *testing.T) {
	const want = "724094e1c825266b " +
		"cf82adb8108510f310b6c52509ddcad976747909308fc73d1238a69a59f8e3ae " +
		"885d01008303abab6f5b8adfaa24c4bb3d20fe66fa2d63ba42a6b1db5056cd49"
	a := wantedKey().Authorities()[0]
	if got := fmt.Sprintf("%x %x %x", a.Name, a.Public, a.Hello); got != want {
		t.Errorf("got %s", got)
	}
}

func TestAHostsKeyOpensAfterMailAndChat(t *testing.T) {
	want := wantedHostKey(t)
	for what, text := range afterMailAndChat(hostText(t)) {
		got, err := Parse([]byte(text))
		check(t, err)
		sameFacts := got.Identity() == want.Identity() && slices.Equal(got.Authorities(), want.Authorities())
		if !sameFacts || got.Host.Seed != want.Host.Seed || !reflect.DeepEqual(got.Host.Certificate.Grant, want.Host.Certificate.Grant) {
			t.Errorf("%s: it has become %+v", what, got.Host.Certificate.Grant)
		}
		if string(got.Marshal()) != hostText(t) {
			t.Errorf("%s: it is written otherwise", what)
		}
	}
}

func TestADamagedHostsKeyIsRefusedWithItsLine(t *testing.T) {
	good := hostText(t)
	lines := strings.SplitAfter(good, "\n")
	edited := func(old, now string) string { return strings.Replace(good, old, now, 1) }
	cut := func(line int) string { return edited(lines[line-1], lines[line-1][:30]+"\n") }
	for text, want := range map[string]string{
		cut(7):                               "line 7 has a private key that is cut short",
		cut(9):                               "line 9 has an authority that is cut short",
		cut(13):                              "line 13 has a part of the certificate",
		edited(lines[12], ""):                "line 12 begins a certificate that is cut short",
		edited(lines[6], ""):                 `no line that starts with "private:"`,
		edited("private: ", "private "):      "or the one beside it",
		edited("private: b", "private: c"):   "the private key is not the certificate's",
		edited("1320", "1400"):               "have been changed",
		edited("10.200.", "10.201."):         "have been changed",
		edited("fd01:", "fd02:"):             "have been changed",
		edited("0e0f", "0e0e"):               "have been changed",
		edited("version: 2", "version: 1"):   `no line that starts with "secrets:"`,
		edited("version: 2", "version: 3"):   "upgrade it",
		good + "secrets:\n  - " + secretText: "is no part of a key of this version",
	} {
		_, err := Parse([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		} else if quotesASecret(err, wantedHostKey(t)) || strings.Contains(err.Error(), secretText[:8]) {
			t.Errorf("%q is not safe to say", err)
		}
	}
}

func TestAHostsKeyCanDoNothingForTheNetwork(t *testing.T) {
	k, err := wantedKey().Invite(identity.Grant{Name: "a", Issued: time.Unix(1, 0)})
	check(t, err)
	_, invites := k.Invite(identity.Grant{Name: "b"})
	_, signs := k.Signer()
	_, grows := k.WithNewSecret()
	for _, err := range []error{invites, signs, grows} {
		if !errors.Is(err, ErrHostKey) {
			t.Errorf("got %v", err)
		}
	}
	if _, err := k.As("b"); err == nil || k.Secrets != nil || strings.Contains(string(k.Marshal()), secretText[:8]) {
		t.Error("it can be another host, or has the network's secret")
	}
}

func TestAnInvitationKeepsToThePools(t *testing.T) {
	for want, grant := range map[string]identity.Grant{
		"lies in 10.200.0.0/16": {Prefixes: []netip.Prefix{netip.MustParsePrefix("10.200.1.0/24")}},
		"lies in fd01":          {Prefixes: []netip.Prefix{wantedKey().IPv6}},
		"is not in":             {IPv4: netip.MustParseAddr("10.201.0.1")},
		"or a broadcast":        {IPv4: netip.MustParseAddr("10.200.3.255")},
		"nothing could revoke":  {Holder: true},
	} {
		grant.Name = "a"
		if _, err := wantedKey().Invite(grant); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestAHostStopsTrustingAnOldSecret(t *testing.T) {
	old, err := wantedKey().As("old")
	check(t, err)
	before := wantedHostKey(t)
	after, err := before.WithoutOldSecrets()
	check(t, err)
	after, err = Parse(after.Marshal())
	check(t, err)
	check(t, before.Trust().Check(old.Certificate))
	if err := after.Trust().Check(old.Certificate); !errors.Is(err, identity.ErrUntrusted) {
		t.Errorf("got %v", err)
	}
}

func FuzzParseHostKey(f *testing.F) {
	want := wantedHostKey(f)
	for _, text := range afterMailAndChat(hostText(f)) {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, err := Parse(data)
		if err != nil {
			if quotesASecret(err, want) {
				t.Error(err)
			}
			return
		}
		if parsed.Host != nil && (parsed.Identity() != want.Identity() || parsed.Host.Seed != want.Host.Seed) {
			t.Errorf("it opens as a key of %s", parsed.Identity())
		}
		if again, err := Parse(parsed.Marshal()); err != nil || !reflect.DeepEqual(again, parsed) {
			t.Errorf("it does not open again; %v", err)
		}
	})
}
