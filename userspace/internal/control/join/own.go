package join

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
)

// ownPrefixes works out what a node announces: the prefixes that it was given, unless their
// interface is down, and those that it imports.
type ownPrefixes struct {
	protocol *announce.Node
	given    map[cidr.Key]*givenPrefix
	refused  map[cidr.Key]bool // for want of room
	fitness  fitness
}

type givenPrefix struct {
	down     string // why its LAN cannot be reached, if it cannot
	imported bool   // as well
	backup   bool
}

func newOwnPrefixes(protocol *announce.Node) ownPrefixes {
	return ownPrefixes{protocol: protocol, given: map[cidr.Key]*givenPrefix{}, refused: map[cidr.Key]bool{}}
}

func (o *ownPrefixes) set(changes map[cidr.Key]bool) {
	for key := range changes {
		delete(o.refused, key)
	}
	for _, key := range o.protocol.Set(changes) {
		o.refused[key] = true
	}
	admitted := map[cidr.Key]bool{}
	for key := range o.refused {
		if o.protocol.Own()+len(admitted) >= o.protocol.MaxOwn {
			break
		}
		admitted[key] = true
		delete(o.refused, key)
	}
	o.protocol.Set(admitted)
}

// setImported takes what has come into the kernel's table, and gone.
func (o *ownPrefixes) setImported(changes map[cidr.Key]bool) {
	for key, imported := range changes {
		if g := o.given[key]; g != nil {
			g.imported = imported
			changes[key] = imported || g.down == ""
		}
	}
	o.set(changes)
}

// setGiven replaces the given prefixes. It returns those whose interface has gone down or come up.
func (o *ownPrefixes) setGiven(prefixes []netip.Prefix, backups map[cidr.Key]bool, down map[netip.Prefix]string) (moved []netip.Prefix) {
	changes := map[cidr.Key]bool{}
	before := o.given
	o.given = map[cidr.Key]*givenPrefix{}
	for key, g := range before {
		changes[key] = g.imported
	}
	for _, prefix := range prefixes {
		key := cidr.Of(prefix)
		g := before[key]
		if g == nil {
			g = &givenPrefix{imported: o.protocol.Has(key) || o.refused[key]}
		}
		if g.down != down[prefix] {
			moved = append(moved, prefix)
		}
		g.down = down[prefix]
		g.backup = backups[key]
		o.given[key] = g
		changes[key] = g.imported || g.down == ""
	}
	o.set(changes)
	return moved
}

// withdrawn says which prefixes are, in a sentence for each cause.
func (o *ownPrefixes) withdrawn() (troubles []string) {
	byCause := map[string][]netip.Prefix{}
	for key, g := range o.given {
		if g.down != "" && !g.imported {
			byCause[g.down] = append(byCause[g.down], key.Prefix())
		}
	}
	for _, cause := range slices.Sorted(maps.Keys(byCause)) {
		troubles = append(troubles, sayOf(byCause[cause], "is withdrawn while "+cause, "are each withdrawn while "+cause))
	}
	return troubles
}

// sayOf makes one short sentence about any number of prefixes.
func sayOf(prefixes []netip.Prefix, ofOne, ofSeveral string) string {
	const mostNamed = 3
	if len(prefixes) == 1 {
		return fmt.Sprintf("%s %s", prefixes[0], ofOne)
	}
	var names []string
	for _, prefix := range slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare)[:min(len(prefixes), mostNamed)] {
		names = append(names, prefix.String())
	}
	sentence := fmt.Sprintf("%d prefixes %s: %s", len(prefixes), ofSeveral, strings.Join(names, ", "))
	if len(prefixes) > mostNamed {
		sentence += fmt.Sprintf(" and %d more", len(prefixes)-mostNamed)
	}
	return sentence
}
