package join

import (
	"maps"
	"net/netip"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// fitness is what a host knows of the prefixes that it could not forward to. It announces them all
// the same, as unfit: if no other gateway has one, its own addresses in it should still be reached.
type fitness struct {
	noIPv4, noIPv6 bool         // its kernel does not forward them
	local          routes.Local // needs no forwarding
	unrouted       map[cidr.Key]bool
}

// examineFitness finds no fault in a lab's node, which has nothing behind it unless a test puts it there.
func (m *Member) examineFitness(unrouted []netip.Prefix) (f fitness) {
	if m.StateDir == "" {
		return f
	}
	f.noIPv4 = m.kernel.ForwardingCure(false) != ""
	f.noIPv6 = m.kernel.ForwardingCure(true) != ""
	if f.noIPv4 || f.noIPv6 {
		f.local = m.kernel.Local()
	}
	f.unrouted = keysOf(unrouted)
	return f
}

func keysOf(prefixes []netip.Prefix) map[cidr.Key]bool {
	keys := map[cidr.Key]bool{}
	for _, prefix := range prefixes {
		keys[cidr.Of(prefix)] = true
	}
	return keys
}

func (f fitness) forwardsAs(other fitness) bool {
	return f.noIPv4 == other.noIPv4 && f.noIPv6 == other.noIPv6 && maps.Equal(f.local, other.local)
}

func (f fitness) cutsOff(key cidr.Key) bool {
	stopped := f.noIPv4
	if key.Is6() {
		stopped = f.noIPv6
	}
	return stopped && !f.local.Covers(key.Prefix())
}

// rank is asked by the protocol, for each prefix of a page that it issues.
func (o *ownPrefixes) rank(key cidr.Key) (rank cidr.Rank) {
	g := o.given[key]
	if g != nil && g.backup {
		rank |= cidr.Backup
	}
	unrouted := g != nil && !g.imported && o.fitness.unrouted[key]
	if unrouted || o.fitness.cutsOff(key) {
		rank |= cidr.Unfit
	}
	return rank
}

// setFitness must be followed by setGiven. Imported prefixes may be millions, and follow a few at a time.
func (o *ownPrefixes) setFitness(f fitness) {
	if !f.forwardsAs(o.fitness) {
		o.protocol.ReviewRanks()
	}
	o.fitness = f
}
