package netkey

import (
	"encoding/base64"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	key, err := New(netip.Prefix{}, DefaultMTU)
	if err != nil {
		f.Fatal(err)
	}
	file := string(key.Marshal())
	secret := base64.StdEncoding.EncodeToString(key.Secrets[0][:])
	for _, text := range []string{file, file[:len(file)-9], strings.ReplaceAll(file, "\n", "\r\n"), file + file, strings.Replace(file, "  - ", "", 1)} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, err := Parse(data)
		if err != nil {
			if strings.Contains(err.Error(), secret[:8]) || string(data) == file {
				t.Error(err)
			}
			return
		}
		if again, err := Parse(parsed.Marshal()); err != nil || !reflect.DeepEqual(again, parsed) {
			t.Errorf("%+v became %+v; %v", parsed, again, err)
		}
	})
}
