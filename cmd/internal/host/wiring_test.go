package host

import (
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestFlagsNameParallelLinksInTurn(t *testing.T) {
	g := fixture.Generate(t, "line:2")
	named := &[2]topo.End{{Interface: "far"}, {Interface: "near"}}
	g.Links = append(g.Links, topo.Link{A: 1, B: 0, Ends: named}, topo.Link{A: 1, B: 0, Ends: named})
	p := fixture.Plan(t, g, plan.Options{})
	for link, want := range []string{"eth1", "eth2", "near"} {
		cable, err := Links{"1": {"eth1", "eth2"}}.cable(p, "0", link)
		if err != nil || cable.Interface != want {
			t.Errorf("link %d is on %q, not %q: %v", link, cable.Interface, want, err)
		}
	}
	_, err := Links{}.cable(p, "0", 0)
	expectError(t, err, `--link "1=IFACE"`)
}
