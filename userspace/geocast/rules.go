package geocast

import "slices"

// A Rule decides on which links a router sends a packet.
type Rule string

// The paper's rules, sections 3.2 to 3.5. XDP runs the last.
const (
	Flood     Rule = "flood" // every link
	DV1       Rule = "dv1"   // the next hop to every destination
	DV2       Rule = "dv2"   // only packets that come a shortest way, and only nearer to a destination
	DV3       Rule = "dv3"   // and only further from the source
	DV4       Rule = "dv4"   // and with ties broken by the lowest ID
	PathBased Rule = "path"  // only if no neighbour knows a better path from the source
)

// Rules lists them in that order.
var Rules = []Rule{Flood, DV1, DV2, DV3, DV4, PathBased}

// Accepts reports whether a packet that has arrived on a port is looked at at all.
func (t *Table) Accepts(rule Rule, source ID, from int) bool {
	switch {
	case from == noPort, rule == Flood, rule == DV1:
		return true
	case rule == PathBased:
		// Once the routes have settled, no packet comes any other way. Until
		// then, this keeps copies from multiplying.
		return from == t.upstream(source)
	default:
		// Any previous hop of equal cost will do. The paper's single one loses packets.
		return source != t.Self && t.costAt(from, source) < t.cost(source)
	}
}

// Forward is the paper's Algorithm 1: it returns the ports for a packet that it accepts.
func (t *Table) Forward(rule Rule, source ID, from int, destinations []ID) (ports []int) {
	if rule == Flood {
		for port := range t.Links {
			ports = append(ports, port)
		}
		return slices.DeleteFunc(ports, func(port int) bool { return port == from })
	}
	free := len(t.Links)
	if from != noPort {
		free--
	}
	for _, dst := range destinations {
		if len(ports) == free {
			break
		}
		next := t.lowestNextHop(dst)
		if rule != DV4 && rule != PathBased { // at random, but the same every time
			next = t.nextHop(dst, func(neighbour ID) ID { return (neighbour ^ dst ^ t.Self) * 0x9e3779b97f4a7c15 })
		}
		if next != noPort && next != from && !slices.Contains(ports, next) && t.serves(rule, source, dst, from, next) {
			ports = append(ports, next)
		}
	}
	slices.Sort(ports)
	return ports
}

func (t *Table) serves(rule Rule, source, dst ID, from, next int) bool {
	switch {
	case from == noPort, rule == DV1:
		return true
	case rule == PathBased:
		return t.findDiff(source, dst, from, next)
	default:
		// The paper's formula for DV3 has this inequality backwards; its prose is right.
		return t.cost(dst) < t.costAt(from, dst) && (rule == DV2 || t.costAt(next, source) > t.cost(source))
	}
}

// findDiff is Algorithm 2. It reports whether the path from the source through this
// router is the best that it, the previous hop or the next hop knows.
func (t *Table) findDiff(source, dst ID, from, next int) bool {
	previous, onward := t.Links[from].Routes, t.Links[next].Routes
	own := slices.Concat(previous[source].Path, Path{t.Self}, reversed(onward[dst].Path))
	if seen := join(previous[source].Path, previous[dst].Path); seen != nil && len(seen) < len(own) {
		return false
	}
	seen := join(onward[source].Path, onward[dst].Path)
	return seen == nil || slices.Contains(onward[source].Path, t.Self) || own.compare(seen) < 0
}

// join is the paper's triangle: the path from one router to another, given the paths
// of both to a third, without the part that they share.
func join(fromSource, fromDestination Path) Path {
	for i, router := range fromSource {
		if j := slices.Index(fromDestination, router); j >= 0 {
			return slices.Concat(fromSource[:i], reversed(fromDestination[:j+1]))
		}
	}
	return nil
}

func reversed(p Path) Path {
	p = slices.Clone(p)
	slices.Reverse(p)
	return p
}
