package routes

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/fixture"
)

const importedTable = 7

// An importer keeps what Import has reported.
type importer struct {
	*Follower
	mu  sync.Mutex
	has map[string]bool
}

func startImport(t *testing.T, host *fabric.Host, skipped int) *importer {
	i := &importer{has: map[string]bool{}}
	fixture.Check(t, host.Do(func() (err error) {
		i.Follower, err = Import(importedTable, nil, func() int { return skipped }, i.take)
		return err
	}))
	return i
}

func (i *importer) take(changes map[cidr.Key]bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for key, wanted := range changes {
		if wanted {
			i.has[key.String()] = true
		} else {
			delete(i.has, key.String())
		}
	}
}

func (i *importer) await(t *testing.T, want ...string) {
	t.Helper()
	fixture.Eventually(t, fmt.Sprint(want, " are imported"), func() bool {
		i.mu.Lock()
		defer i.mu.Unlock()
		return slices.Equal(slices.Sorted(maps.Keys(i.has)), want)
	})
}

// inBackground runs a function until the test ends.
func inBackground(t *testing.T, run func(context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { run(t.Context()) })
	t.Cleanup(running.Wait)
}

func manyRoutes(index int, format string, count int) (list []fib.Route) {
	for n := range count {
		r := through(index, fmt.Sprintf(format, n+1))
		r.Table = importedTable
		list = append(list, r)
	}
	return list
}

func TestAListingOfAChangingTableLosesNoPrefix(t *testing.T) {
	t.Parallel()
	host, _, indexes := newHost(t, "2001:db8::1/64")
	socket := socketOn(t, host)
	steady := manyRoutes(indexes[0], "2001:db8:2:%x::/64", 10_000)
	fixture.Check(t, socket.Replace(steady))
	// These come first in a listing. This process changes them, so the follower gets no notices.
	restless := manyRoutes(indexes[0], "2001:db8:1:%x::/64", 20)
	restlessSocket := socketOn(t, host)
	inBackground(t, func(ctx context.Context) {
		for ctx.Err() == nil {
			_ = restlessSocket.Replace(restless)
			_ = restlessSocket.Delete(restless)
		}
	})
	i := startImport(t, host, 0)
	defer i.Close()
	gone := steady[0]
	steady = steady[1:]
	fixture.Check(t, socket.Delete([]fib.Route{gone}))
	for listing := range 6 {
		fixture.Check(t, i.list())
		for _, r := range steady {
			if !i.has[r.Prefix.String()] {
				t.Fatalf("listing %d has lost %s", listing, r.Prefix)
			}
		}
	}
	if i.has[gone.Prefix.String()] {
		t.Errorf("%s has outlived its route", gone.Prefix)
	}
}

func TestAMultipathRouteIsImportedWhileAHopLivesAndNoneLeadsBack(t *testing.T) {
	t.Parallel()
	for _, family := range []struct{ address, router, good, looping string }{
		{"192.168.%d.1/24", "192.168.%d.2", "10.1.0.0/16", "10.2.0.0/16"},
		{"2001:db8:%d::1/64", "2001:db8:%d::2", "2001:db8:a::/48", "2001:db8:b::/48"},
	} {
		host, wires, indexes := newHost(t, fmt.Sprintf(family.address, 0), fmt.Sprintf(family.address, 1), fmt.Sprintf(family.address, 2))
		const own = 2 // stands for spinney0
		add := func(network string, hops ...int) {
			_, to, _ := net.ParseCIDR(network)
			r := &netlink.Route{Dst: to, Table: importedTable}
			for _, hop := range hops {
				router := net.ParseIP(fmt.Sprintf(family.router, hop))
				r.MultiPath = append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: indexes[hop], Gw: router})
			}
			fixture.Check(t, host.Do(func() error { return netlink.RouteAdd(r) }))
		}
		add(family.good, 0, 1)
		add(family.looping, 0, own)
		i := startImport(t, host, indexes[own])
		inBackground(t, func(ctx context.Context) { i.Run(ctx, func(err error) { t.Error(err) }) })
		i.await(t, family.good)
		fixture.Check(t, wires[0][1].Cut())
		fixture.Check(t, wires[1][1].Cut())
		i.await(t)
		fixture.Check(t, wires[1].Mend())
		i.await(t, family.good)
	}
}
