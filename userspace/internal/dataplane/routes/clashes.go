package routes

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
)

// A prefix shorter than this is a default route or a part of one, and is meant to lie round the host's networks.
const shortestNetwork = 8

// A Kind of clash says what has come of it.
type Kind string

// The kinds of clash.
const (
	PrefixInside Kind = "prefix_inside" // the prefix gets no route
	PrefixCovers Kind = "prefix_covers" // the host keeps its part, which may be all
	PoolInside   Kind = "pool_inside"   // only the nodes' addresses get routes
	PoolCovers   Kind = "pool_covers"   // the host keeps its part
)

// A Clash is an overlap of a prefix or a pool with one of the host's own networks.
type Clash struct {
	Kind      Kind
	Prefix    netip.Prefix
	Network   netip.Prefix
	Interface string
}

// Hazards are what keeps Spinney's routes and the host's own from both serving.
type Hazards struct {
	Clashes []Clash  // in order
	Strict  []string // the interfaces whose reverse-path filter may drop a new caller
}

// Hazards returns those of the last Sync. The caller must not change them.
func (k *Keeper) Hazards() Hazards {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.hazards
}

// Withholds reports whether a prefix gets no route, since it lies in one of the host's own networks.
func (h Hazards) Withholds() bool {
	return slices.ContainsFunc(h.Clashes, func(c Clash) bool { return c.Kind == PrefixInside })
}

// judge decides whether a prefix is withheld, and reports whether that has changed.
func (k *Keeper) judge(key cidr.Key) (changed bool) {
	_, wanted := k.prefixes[key]
	_, was := k.withheld[key]
	network, robbed := k.own.robbedBy(key.Prefix(), k.Metric)
	withheld := wanted && robbed && k.own.ahead[key.Is6()]
	if withheld {
		k.withheld[key] = network
	} else {
		delete(k.withheld, key)
	}
	return withheld != was
}

func (k *Keeper) clashes(pools []netip.Prefix) (clashes []Clash) {
	note := func(kind Kind, prefix netip.Prefix, network cidr.Key) {
		clashes = append(clashes, Clash{kind, prefix, network.Prefix(), k.own.interfaceOf(network)})
	}
	for key, network := range k.withheld {
		note(PrefixInside, key.Prefix(), network)
	}
	for network := range k.own.networks {
		for _, prefix := range k.covering(network.Prefix()) {
			if prefix.Bits() >= shortestNetwork && k.own.ahead[network.Is6()] {
				note(PrefixCovers, prefix, network)
			}
		}
	}
	for _, pool := range pools {
		if network, robbed := k.own.robbedBy(pool, k.Metric); robbed {
			note(PoolInside, pool, network)
			continue
		}
		for network := range k.own.networks {
			if cidr.Covers(pool, network.Prefix()) {
				note(PoolCovers, pool, network)
			}
		}
	}
	slices.SortFunc(clashes, func(a, b Clash) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), a.Prefix.Compare(b.Prefix), a.Network.Compare(b.Network))
	})
	return clashes
}
