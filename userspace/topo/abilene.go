package topo

// abilene is the Internet2 backbone as of 2005. The cities and links follow the
// Internet Topology Zoo (Knight et al., IEEE JSAC 29(9), 2011; CC BY 4.0).
func abilene() (*Graph, error) {
	const (
		newYork = iota
		chicago
		washington
		seattle
		sunnyvale
		losAngeles
		denver
		kansasCity
		houston
		atlanta
		indianapolis
	)
	city := func(name string, lat, lon float64) Node { return Node{Name: name, Location: &Location{lat, lon}} }
	nodes := []Node{
		newYork:      city("New York", 40.71, -74.01),
		chicago:      city("Chicago", 41.85, -87.65),
		washington:   city("Washington DC", 38.90, -77.04),
		seattle:      city("Seattle", 47.61, -122.33),
		sunnyvale:    city("Sunnyvale", 37.37, -122.04),
		losAngeles:   city("Los Angeles", 34.05, -118.24),
		denver:       city("Denver", 39.74, -104.98),
		kansasCity:   city("Kansas City", 39.11, -94.63),
		houston:      city("Houston", 29.76, -95.36),
		atlanta:      city("Atlanta", 33.75, -84.39),
		indianapolis: city("Indianapolis", 39.77, -86.16),
	}
	var links []Link
	for _, ends := range []Pair{
		{newYork, chicago},
		{newYork, washington},
		{chicago, indianapolis},
		{washington, atlanta},
		{seattle, sunnyvale},
		{seattle, denver},
		{sunnyvale, losAngeles},
		{sunnyvale, denver},
		{losAngeles, houston},
		{denver, kansasCity},
		{kansasCity, houston},
		{kansasCity, indianapolis},
		{houston, atlanta},
		{atlanta, indianapolis},
	} {
		links = append(links, Link{A: ends[0], B: ends[1]})
	}
	return New(nodes, links)
}
