package hostsfile

import (
	"slices"
	"testing"
)

func TestNames(t *testing.T) {
	got := Names([]string{
		"New York", "new-york", "7", "0x1f", "Zürich", "../a/b", "localhost", "1.2", "r1.example", "東京", "<b>\n#",
	})
	want := []string{"new-york-2", "new-york", "node-7", "node-0x1f", "zurich", "a-b", "localhost-2", "1-2", "r1.example", "node", "b"}
	if !slices.Equal(got, want) {
		t.Errorf("%q", got)
	}
}
