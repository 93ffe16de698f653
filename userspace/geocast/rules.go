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
		previous := t.Links[from].Routes
		onward := t.Links[next].Routes
		return t.findDiff(paths{previous[source].Path, previous[dst].Path}, paths{onward[source].Path, onward[dst].Path})
	default:
		// The paper's formula for DV3 has this inequality backwards; its prose is right.
		return t.cost(dst) < t.costAt(from, dst) && (rule == DV2 || t.costAt(next, source) > t.cost(source))
	}
}

// paths are those that one neighbour advertises from a packet's source, and from a destination.
type paths struct{ source, destination Path }

// findDiff is Algorithm 2. It reports whether the path from the source through this
// router is the best that it, the previous hop or the next hop knows.
func (t *Table) findDiff(previous, onward paths) bool {
	hops := len(previous.source) + 1 + len(onward.destination)
	if head, tail := previous.join(); tail != nil && len(head)+len(tail) < hops {
		return false
	}
	head, tail := onward.join()
	switch {
	case tail == nil || slices.Contains(onward.source, t.Self):
		return true
	case len(head)+len(tail) != hops:
		return hops < len(head)+len(tail)
	}
	var room [2][32]ID // an image asks this of every pair of routers
	own := appendReversed(append(append(room[0][:0], previous.source...), t.Self), onward.destination)
	seen := appendReversed(append(room[1][:0], head...), tail)
	return own.compare(seen) < 0
}

// join is the paper's triangle: the path from the source to the destination, without the part that
// their two paths share. The tail is still backwards, and nil if they share nothing.
func (p paths) join() (head, tail Path) {
	for i, router := range p.source {
		if j := slices.Index(p.destination, router); j >= 0 {
			return p.source[:i], p.destination[:j+1]
		}
	}
	return nil, nil
}

func appendReversed(to, p Path) Path {
	for _, router := range slices.Backward(p) {
		to = append(to, router)
	}
	return to
}
