package agent_test

import (
	"flag"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/agent"
)

var soak = flag.Bool("soak", false, "run the long tests, which want the machine to themselves")

type holdings struct{ descriptors, goroutines, maps, heapKB int }

func measure(t *testing.T) (h holdings) {
	h.maps = fixture.SteadyMaps(t)
	descriptors, err := os.ReadDir("/proc/self/fd")
	fixture.Check(t, err)
	var memory runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return holdings{len(descriptors), runtime.NumGoroutine(), h.maps, int(memory.HeapAlloc >> 10)}
}

// A third node comes back again and again, with another prefix each time.
func TestSoakAThousandPlanChangesLeakNothing(t *testing.T) {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
	f, hosts := newHosts(t, 3)
	connect(t, f, hosts[0], hosts[1])
	connect(t, f, hosts[1], hosts[2])
	key, err := netkey.New(netip.Prefix{}, netkey.DefaultMTU)
	fixture.Check(t, err)
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	join := func(host int, cost float64, prefixes ...netip.Prefix) *agent.Agent {
		config := agent.Config{Node: hosts[host].Name, Namespace: &hosts[host].Namespace, ProbeMisses: 100}
		a, err := agent.Join(config, agent.Membership{
			Key: key.Marshal(), Interfaces: []string{"eth*"},
			Prefixes: prefixes, Costs: map[string]float64{"eth1": cost}, StateDir: dirs[host],
		})
		fixture.Check(t, err)
		return a
	}
	first := join(0, 1)
	second := join(1, 1)
	defer first.Close()
	defer second.Close()
	var after []holdings
	for change := range 1050 {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{172, 16 + byte(change>>8), byte(change)}), 24)
		third := join(2, float64(2+change), prefix)
		fixture.Eventually(t, "the cost is planned, and the prefix known", func() bool {
			p, err := first.Network()
			status, _ := third.Status()
			if err != nil || len(p.Graph.Nodes) != 3 || !status.Settled {
				return false
			}
			return slices.Equal(p.Graph.Nodes[2].Prefixes, []netip.Prefix{prefix}) && p.Graph.PathCost([]int{1, 2}) == float64(2+change)
		})
		if change%1000 == 49 {
			after = append(after, measure(t))
		}
		third.Close()
	}
	files, err := os.ReadDir(dirs[0])
	t.Logf("after 50 changes %+v, after 1,050 %+v, and %d files", after[0], after[1], len(files))
	was := after[0]
	is := after[1]
	if is.descriptors > was.descriptors || is.goroutines > was.goroutines || is.maps > was.maps || is.heapKB > was.heapKB+1024 || len(files) > 4 {
		t.Error("something has leaked; ", err)
	}
}
