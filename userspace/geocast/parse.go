package geocast

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/spinney-net/spinney/userspace/topo"
)

const levelPattern = `([1-4]|\[[1-4](,[1-4])*\])`

var cellsPattern = regexp.MustCompile(`^` + levelPattern + `(\.` + levelPattern + `)*$`)

// ParseArea reads a point, "LAT,LON"; a box, "SOUTH,WEST,NORTH,EAST"; cells, such as
// "[3,4].4.2"; or an address. A depth of 0 means the default for a point, and as
// fine as can be for the rest.
func ParseArea(text string, depth int) (a Area, err error) {
	if depth < 0 || depth > MaxDepth {
		return a, fmt.Errorf("an area has from 1 to %d levels, not %d", MaxDepth, depth)
	}
	text = strings.ReplaceAll(text, " ", "")
	if addr, err := netip.ParseAddr(text); err == nil && Prefix.Contains(addr) {
		a = AreaOf(addr)
	} else if levels := strings.Split(text, "."); cellsPattern.MatchString(text) && len(levels) <= MaxDepth {
		for level, quadrants := range levels {
			for quadrant := range strings.SplitSeq(strings.Trim(quadrants, "[]"), ",") {
				a[level] |= 8 >> (quadrant[0] - '1')
			}
		}
	} else {
		return parseDegrees(text, depth)
	}
	clear(a[cmp.Or(depth, MaxDepth):])
	return a, nil
}

func parseDegrees(text string, depth int) (Area, error) {
	var degrees []float64
	for field := range strings.SplitSeq(text, ",") {
		value, err := strconv.ParseFloat(field, 64)
		degrees = append(degrees, value)
		if err != nil {
			degrees = nil
			break
		}
	}
	switch len(degrees) {
	case 2:
		degrees = append(degrees, degrees...)
		depth = cmp.Or(depth, DefaultDepth)
	case 4:
	default:
		return Area{}, fmt.Errorf("%q is not LAT,LON or SOUTH,WEST,NORTH,EAST in degrees, cells such as 3.4.2, or an address in %s", text, Prefix)
	}
	box := topo.Box{South: degrees[0], West: degrees[1], North: degrees[2], East: degrees[3]}
	if err := box.Check(); err != nil {
		return Area{}, err
	}
	return AreaOfBox(box, cmp.Or(depth, MaxDepth)), nil
}
