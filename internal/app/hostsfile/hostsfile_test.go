package labd

import (
	"strings"
	"testing"

	"github.com/spinney-net/spinney/testenv/lab"
)

func TestHostnames(t *testing.T) {
	var nodes []lab.Node
	for _, name := range []string{"New York", "new-york", "7", "0x1f", "Zürich", "localhost", "<b>\n#", "東京", "r1.ams"} {
		nodes = append(nodes, lab.Node{Name: name})
	}
	if got := strings.Join(hostnames(nodes), " "); got != "new-york-2 new-york node-7 node-0x1f zurich localhost-2 b node r1.ams" {
		t.Error(got)
	}
}
