package netkey

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

const (
	secretText = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
	keyText    = `# The key of a Spinney network.
version: 1
network: "000102030405060708090a0b0c0d0e0f"
ipv4: 10.200.0.0/16
ipv6: "fd01:203:405::/64"
mtu: 1320
secrets:
  - ` + secretText + "\n"
)

func wantedKey() Key {
	k := Key{IPv4: netip.MustParsePrefix("10.200.0.0/16"), IPv6: netip.MustParsePrefix("fd01:203:405::/64"), MTU: 1320}
	k.Secrets = make([]Secret, 1)
	for i := range k.Secrets[0] {
		k.Secrets[0][i] = byte(i)
	}
	k.Network = [16]byte(k.Secrets[0][:])
	return k
}

func replaced(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(keyText) }

func afterMailAndChat(keyText string) map[string]string {
	replaced := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(keyText) }
	return map[string]string{
		"nothing":           keyText,
		"no-break spaces":   replaced(" ", "\u00a0"),
		"quoted numbers":    replaced("1320", `"1320"`, "version: 1", "version: '1'", "version: 2", "version: '2'"),
		"CRLF":              replaced("\n", "\r\n"),
		"a fence":           "```yaml\n" + keyText + "```\n",
		"a reply":           "> " + replaced("\n", "\n> "),
		"typography":        replaced(`: "`, ": “", "\"\n", "”\n", "- ", "– "),
		"unseen characters": "\ufeff" + replaced("CAwQ", "CA\u200bwQ", "IGEg", "IG\u200bEg"),
		"a tab":             replaced("  - ", "\t- "),
		"UTF-16":            "\xff\xfe" + strings.Join(strings.Split(keyText, ""), "\x00") + "\x00",
		"an indent":         "    " + replaced("\n", "\n    "),
	}
}

func TestAKeyOpensAfterMailAndChat(t *testing.T) {
	for what, text := range afterMailAndChat(keyText) {
		if got, err := Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, wantedKey()) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func TestADamagedKeyIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                         "empty",
		"hello":                                    "not a network's key",
		keyText[:len(keyText)-9]:                   "line 8 has a secret that is cut short",
		keyText + "mtu: 1400\n":                    "line 9 gives mtu a second time",
		keyText + secretText + ": x\n":             "line 9 is no part",
		keyText + "Sent from my phone\n":           "line 9, or the one beside it",
		keyText + "---\n" + keyText:                "other text follows",
		replaced("1320", "1,320"):                  "line 6 does not give the MTU",
		replaced("0e0f", "0e"):                     "line 3 does not give the network",
		replaced("  - ", "  "):                     "line 8 should begin the secrets",
		replaced("  - ", "  - *"):                  "copy it again",
		replaced("version: 1\n", ""):               `no line that starts with "version:"`,
		replaced("version: 1", "version: 7\nx: y"): "upgrade it",
	} {
		_, err := Parse([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		} else if strings.Contains(err.Error(), secretText[:8]) || strings.Contains(err.Error(), "spinney key") {
			t.Errorf("%q is not safe to say", err)
		}
	}
}
