package topo

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// The keys that give a location, and others that look as if they might, or might give a cost.
var (
	latitudeKeys  = []string{"latitude", "lat"}
	longitudeKeys = []string{"longitude", "lon", "lng", "long"}
	locationLike  = slices.Concat(latitudeKeys, longitudeKeys, []string{
		"x", "y", "pos", "position", "location", "loc", "coordinates", "coords", "geo", "geometry", "gps", "latlon", "latlng",
	})
	costLike = []string{"cost", "weight", "metric", "delay", "latency", "rtt", "distance", "dist", "length", "len", "km", "etx", "value"}
)

// location returns nil if the attributes give none.
func (d *draft) location(line int, attrs map[string]string) (*Location, error) {
	lat := firstOf(attrs, latitudeKeys...)
	lon := firstOf(attrs, longitudeKeys...)
	if lat == "" || lon == "" {
		for _, key := range locationLike {
			if firstOf(attrs, key) != "" {
				d.unusedLocations[key] = true
			}
		}
		return nil, nil
	}
	var degrees [2]float64
	for i, text := range []string{lat, lon} {
		// No angle reaches 1,000, so a comma can only be a decimal one.
		value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		if err != nil {
			return nil, errorAt(line, "%q is not a number of degrees", text)
		}
		degrees[i] = value
	}
	if (Location{degrees[0], degrees[1]}).onEarth() {
		return &Location{degrees[0], degrees[1]}, nil
	}
	d.unplaced++
	return nil, nil
}

// sawOnLink takes the key of an attribute that a link has.
func (d *draft) sawOnLink(key string) {
	if slices.Contains(costLike, key) {
		d.costKeys[key] = true
	}
}

func (d *draft) noteUnused() {
	if len(d.unusedLocations) > 0 {
		d.say("some nodes have %s, which gave them no location; that takes a latitude and a longitude",
			quoteAll(d.unusedLocations))
	}
	if len(d.costKeys) > 0 && d.metric == "" {
		first := costLike[slices.IndexFunc(costLike, func(key string) bool { return d.costKeys[key] })]
		d.say("the links have %s, but paths count hops; to route by one, give --cost %s", quoteAll(d.costKeys), first)
	}
}

func quoteAll(keys map[string]bool) string {
	var quoted []string
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		quoted = append(quoted, fmt.Sprintf("%q", key))
	}
	return strings.Join(quoted, ", ")
}

// decidesGraph reports whether a second value for a key would change what is read.
func decidesGraph(key string) bool {
	isLocation := slices.Contains(latitudeKeys, key) || slices.Contains(longitudeKeys, key)
	return isLocation || slices.Contains([]string{"id", "label", "source", "target"}, key)
}

func twice(line int, key string) error {
	return errorAt(line, "%q stands twice in one node or link; a line may have been moved or repeated", key)
}

func firstOf(attrs map[string]string, keys ...string) string {
	for _, key := range keys {
		if value := strings.TrimSpace(attrs[key]); value != "" {
			return value
		}
	}
	return ""
}
