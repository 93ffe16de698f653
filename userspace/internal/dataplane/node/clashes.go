package node

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// mostNamed is how many clashes one line names.
const mostNamed = 3

// outcomes has a line for each kind of clash.
var outcomes = []struct {
	kind     routes.Kind
	text     string
	relation string
}{
	{routes.PrefixInside, "a prefix inside one of this host's own networks gets no route", "in"},
	{routes.PrefixCovers, "this host's own network hides its part of a prefix", "by"},
	{routes.PoolInside, "the nodes' addresses lie in one of this host's own networks, where they hide all machines but its known neighbours", "in"},
	{routes.PoolCovers, "this host's own network hides any node that has an address in it", "by"},
}

// Overlaps describe how Spinney's routes and the host's own get in each other's way.
type Overlaps struct {
	Clashes  []routes.Clash
	Warnings []string
}

func (n *Node) overlaps() (o Overlaps) {
	hazards := n.routes.Hazards()
	o.Clashes = slices.DeleteFunc(slices.Clone(hazards.Clashes), n.activeEpoch().isNested)
	for _, outcome := range outcomes {
		if list := listClashes(o.Clashes, outcome.kind, outcome.relation); list != "" {
			o.Warnings = append(o.Warnings, outcome.text+": "+list)
		}
	}
	if len(hazards.Strict) > 0 {
		o.Warnings = append(o.Warnings, fmt.Sprintf(
			"the strict reverse-path filter on %s drops a new caller whose address is routed into Spinney; make it loose with `sysctl -w net/ipv4/conf/%s/rp_filter=2`",
			abridge(hazards.Strict), hazards.Strict[0]))
	}
	return o
}

// isNested reports whether the host announces its network, as a longer prefix. Then all nodes agree where that lies.
func (e *epoch) isNested(c routes.Clash) bool {
	if c.Kind != routes.PrefixCovers {
		return false
	}
	for bits := c.Network.Bits(); bits > c.Prefix.Bits(); bits-- {
		if e.announces(netip.PrefixFrom(c.Network.Addr(), bits)) {
			return true
		}
	}
	return false
}

func listClashes(clashes []routes.Clash, kind routes.Kind, relation string) string {
	var texts []string
	for _, c := range clashes {
		if c.Kind == kind {
			texts = append(texts, fmt.Sprintf("%s (%s %s on %s)", c.Prefix, relation, c.Network, c.Interface))
		}
	}
	return abridge(texts)
}

func abridge(texts []string) string {
	if len(texts) <= mostNamed {
		return strings.Join(texts, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(texts[:mostNamed], ", "), len(texts)-mostNamed)
}

// logRouting logs the warnings that are not among those of last time, and returns all.
func (n *Node) logRouting(before []string) []string {
	if n.routes.Busy() {
		return before // the counts are still changing
	}
	warnings := n.overlaps().Warnings
	if exit := n.exitStatus(); exit != nil && exit.Trouble != "" {
		warnings = append(warnings, exit.Trouble)
	}
	for _, warning := range warnings {
		if !slices.Contains(before, warning) {
			n.Log.Warn(warning)
		}
	}
	return warnings
}
