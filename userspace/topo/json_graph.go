package topo

import (
	"cmp"
	"encoding/json"
	"hash/maphash"
	"strconv"
)

// leastQuality stands in for a link's quality where a map gives it as 0.
const leastQuality = 0.01

// A point is a node's x and y.
type point struct {
	node int
	at   Location
}

// A jsonGraph is what can be settled only once both lists have been read.
type jsonGraph struct {
	withID, withoutID int // the line of a node of each kind
	quotedEnds        bool
	hasNodeInfo       bool
	hasQuality        bool  // the links have batman-adv's
	costless          error // about the first link that has no cost
	placed, repeated  int   // nodes
	aliases           map[string]int
	points            []point
}

func (r *jsonReader) node(item jsonItem) error {
	attrs := item.attrs
	if attrs["source"] != "" && attrs["target"] != "" && attrs["id"] == "" {
		return errorAt(item.line, "this link stands among the nodes")
	}
	if attrs["id"] == "" {
		attrs["id"] = attrs["node_id"]
		attrs["name"] = cmp.Or(attrs["name"], attrs["hostname"])
	}
	id := firstOf(attrs, "id")
	if id == "" {
		id = strconv.Itoa(len(r.nodes))
		r.withoutID = item.line
	} else {
		r.withID = item.line
	}
	if r.withID != 0 && r.withoutID != 0 {
		return errorAt(r.withoutID, "a node has no id, while others do")
	}
	if r.knows(id) {
		r.repeated++
		return nil
	}
	r.place(attrs)
	r.addAliases(attrs["local_addresses"])
	return r.addNode(item.line, id, attrs)
}

// place finds a location that is not given as a latitude and a longitude.
func (r *jsonReader) place(attrs map[string]string) {
	if firstOf(attrs, latitudeKeys...) != "" {
		return
	}
	var pos []json.Number
	if json.Unmarshal([]byte(attrs["pos"]), &pos) == nil && len(pos) == 2 {
		attrs["longitude"] = pos[0].String()
		attrs["latitude"] = pos[1].String()
		r.placed++
		return
	}
	x, errX := strconv.ParseFloat(attrs["x"], 64)
	y, errY := strconv.ParseFloat(attrs["y"], 64)
	if errX == nil && errY == nil {
		r.points = append(r.points, point{len(r.nodes), Location{Lat: x, Lon: y}})
		delete(attrs, "x")
		delete(attrs, "y")
	}
}

// addAliases takes NetJSON's other addresses of a node, at which links may end.
func (r *jsonReader) addAliases(list string) {
	var addresses []string
	if list == "" || json.Unmarshal([]byte(list), &addresses) != nil {
		return
	}
	if r.aliases == nil {
		r.aliases = map[string]int{}
	}
	for _, address := range addresses {
		r.aliases[address] = len(r.nodes)
	}
}

func (r *jsonReader) link(item jsonItem) error {
	e := edge{
		from: firstOf(item.attrs, "source", "from", "src"),
		to:   firstOf(item.attrs, "target", "to", "dst"),
		line: item.line,
	}
	if e.from == "" || e.to == "" {
		return errorAt(e.line, `a link needs a "source" and a "target"`)
	}
	r.quotedEnds = r.quotedEnds || item.quoted["source"] || item.quoted["from"] || item.quoted["src"]
	if cost, known := transmissions(item.attrs); known {
		r.hasQuality = true
		item.attrs["cost"] = cmp.Or(item.attrs["cost"], strconv.FormatFloat(cost, 'g', 6, 64))
	}
	// A map gives no quality for a link through a VPN.
	if r.costKey == "cost" && firstOf(item.attrs, "cost") == "" && e.from != e.to {
		_, missing := r.costOf(e, "")
		r.costless = cmp.Or(r.costless, missing)
		item.attrs["cost"] = "1"
	}
	return r.addCosted(e, item.attrs)
}

// transmissions is how many a frame needs on average (ETX), given the share that arrives each way.
func transmissions(attrs map[string]string) (count float64, known bool) {
	if tq, err := strconv.ParseFloat(attrs["tq"], 64); err == nil { // graph.json has it inverted already
		return max(tq, 1/max(tq, leastQuality)), true
	}
	count = 1
	for _, key := range []string{"source_tq", "target_tq"} {
		if share, err := strconv.ParseFloat(attrs[key], 64); err == nil {
			count /= min(max(share, leastQuality), 1)
			known = true
		}
	}
	return count, known
}

func (r *jsonReader) finish() error {
	if r.costless != nil && !r.hasQuality {
		return r.costless
	}
	if r.costless != nil {
		r.say("links that have no quality cost 1")
	}
	r.note(r.repeated, "nodes that were listed again, and counted once")
	r.note(r.placed, `locations taken from "pos", as longitude and latitude`)
	r.noteUnlabelled()
	r.usePoints()
	return r.resolveEnds()
}

// usePoints knows that meshnet-lab has the latitude as x. Elsewhere they are likely a drawing's.
func (r *jsonReader) usePoints() {
	if len(r.points) == 0 {
		return
	}
	if !r.hasQuality {
		r.unusedLocations["x"] = true
		r.unusedLocations["y"] = true
		return
	}
	r.note(len(r.points), `locations taken from "x" and "y", as latitude and longitude`)
	for _, p := range r.points {
		if p.at.onEarth() {
			r.nodes[p.node].Location = new(p.at)
		} else {
			r.unplaced++
		}
	}
}

// resolveEnds finds out whether links name nodes by id, by name or by place, and adds those that were not listed.
func (r *jsonReader) resolveEnds() error {
	declared := len(r.nodes)
	byName := map[string]int{}
	byPlace := map[string]int{}
	known, all := r.endsIn(r.byID)
	for n := 0; n < declared && (known < all || r.withID == 0); n++ {
		byName[r.nodes[declared-1-n].Name] = declared - 1 - n // the first of a name wins
		byPlace[strconv.Itoa(n)] = n
	}
	named, _ := r.endsIn(byName)
	counted, _ := r.endsIn(byPlace)
	switch {
	case r.quotedEnds && (r.withID == 0 || known == 0 && named > 0):
		r.byID = byName
	case known == all:
	case !r.quotedEnds && counted == all && known == 0:
		r.byID = byPlace
	case !r.quotedEnds && counted == all:
		return errorAt(r.lists["links"], "the links could name nodes by their ids, or by their places in the list; list every node, with the id that its links use")
	}
	for alias, n := range r.aliases {
		if !r.knows(alias) {
			r.byID[alias] = n
		}
	}
	return r.addUndeclared(declared)
}

// endsIn counts the ends of links that are among some names, and all of them.
func (r *jsonReader) endsIn(names map[string]int) (known, all int) {
	for e := range r.allEdges() {
		for _, end := range []string{e.from, e.to} {
			if _, is := names[end]; is {
				known++
			}
		}
	}
	return known, 2 * r.edges.count
}

// countUndeclared stops past the limit. It keeps only hashes, which take far less memory than the nodes would.
func (r *jsonReader) countUndeclared() int {
	seed := maphash.MakeSeed()
	seen := map[uint64]struct{}{}
	for e := range r.allEdges() {
		for _, end := range []string{e.from, e.to} {
			if !r.knows(end) {
				seen[maphash.String(seed, end)] = struct{}{}
			}
		}
		if len(seen) > maxNodes {
			break
		}
	}
	return len(seen)
}

func (r *jsonReader) addUndeclared(declared int) error {
	known, all := r.endsIn(r.byID)
	if declared+all-known > maxNodes && declared+r.countUndeclared() > maxNodes {
		return tooMany(r.lists["links"], "nodes", maxNodes)
	}
	for e := range r.allEdges() {
		if declared > 0 && known == 0 {
			return errorAt(e.line, "a link ends at %q, and no link at any node that is listed", e.from)
		}
		if err := cmp.Or(r.mention(e.line, e.from), r.mention(e.line, e.to)); err != nil {
			return err
		}
	}
	if r.lists["nodes"] != 0 && len(r.nodes) > declared {
		r.say("nodes that have links but are not listed, such as %q, and were added: %d",
			r.nodes[declared].Name, len(r.nodes)-declared)
	}
	return nil
}
