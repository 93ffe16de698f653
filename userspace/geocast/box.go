package geocast

import (
	"math"

	"github.com/spinney-net/spinney/userspace/topo"
)

// The world's quadrants are 1 south-west, 2 south-east, 3 north-east and 4 north-west.
// Inside a cell they are mirrored so that 1 touches the centre of the cell's parent.
// So each axis is a reflected binary code, and two cells on either side of any
// border, the 180th meridian included, differ at one level only.
var quadrants = [2][2]uint8{{8, 1}, {4, 2}} // by the bits of longitude and latitude

const cellsAcross = 1 << MaxDepth

// bit returns an axis's bit for the cell with this number at a level, counted from 0.
func bit(cell int64, level int) int64 {
	if level == 0 {
		return cell & 1
	}
	return 1 ^ (cell^cell>>1)&1
}

// A span is the first and the last of the smallest cells on one axis. Across the
// 180th meridian the numbers run on.
type span [2]int64

func spanOf(from, to, least, whole float64) span {
	first := int64(math.Floor((from - least) / whole * cellsAcross))
	// A box that ends on a border does not reach into the next cell.
	return span{first, max(first, int64(math.Ceil((to-least)/whole*cellsAcross))-1)}
}

func (s span) bits(level int) (set []int64) {
	shift := MaxDepth - 1 - level
	for cell := s[0] >> shift; cell <= s[1]>>shift && len(set) < 3; cell++ { // three in a row have both
		set = append(set, bit(cell, level))
	}
	return set
}

// AreaOfBox returns the least area of some depth that holds a box. An area is
// symmetrical about each border that it crosses, so it can be much larger.
func AreaOfBox(b topo.Box, depth int) (a Area) {
	if b.North == -90 || b.South == 90 { // a pole has every longitude
		b.West = -180
		b.East = 180
	}
	if b.East < b.West {
		b.East += 360
	}
	across := spanOf(b.West, b.East, -180, 360)
	up := spanOf(b.South, b.North, -90, 180)
	up = span{min(up[0], cellsAcross-1), min(up[1], cellsAcross-1)}
	for level := range depth {
		for _, x := range across.bits(level) {
			for _, y := range up.bits(level) {
				a[level] |= quadrants[x][y]
			}
		}
	}
	return a.trimmed()
}

// AreaOfPoint returns the cell of some depth that holds a place.
func AreaOfPoint(at topo.Location, depth int) Area {
	return AreaOfBox(topo.Box{South: at.Lat, West: at.Lon, North: at.Lat, East: at.Lon}, depth)
}

// CoverageOf returns what a node covers, if anything: what it is given outright,
// or else the cell of some depth round its location.
func CoverageOf(node topo.Node, depth int) *Area {
	switch {
	case node.Coverage != nil:
		return new(AreaOfBox(*node.Coverage, MaxDepth))
	case node.Location != nil:
		return new(AreaOfPoint(*node.Location, depth))
	default:
		return nil
	}
}

// boxes returns the area's cells, down to the depth at which there would be more than most.
func (a Area) boxes(most int) (all []topo.Box) {
	cells := [][2]int64{{0, 0}}
	depth := 0
	for a = a.trimmed(); depth < MaxDepth && (Area{}) != a.below(depth); depth++ {
		var next [][2]int64
		for _, cell := range cells {
			for child := range int64(4) {
				x := 2*cell[0] + child&1
				y := 2*cell[1] + child>>1
				if a.at(depth)&quadrants[bit(x, depth)][bit(y, depth)] != 0 {
					next = append(next, [2]int64{x, y})
				}
			}
		}
		if len(next) > most {
			break
		}
		cells = next
	}
	width := 360 / math.Exp2(float64(depth))
	for _, cell := range cells {
		west := float64(cell[0])*width - 180
		south := float64(cell[1])*width/2 - 90
		all = append(all, topo.Box{South: south, West: west, North: south + width/2, East: west + width})
	}
	return all
}

// below keeps the levels from one on.
func (a Area) below(level int) Area {
	clear(a[:level])
	return a
}

// Bounds returns a box that holds the area, across the 180th meridian if that is narrower.
func (a Area) Bounds() topo.Box {
	bounds := topo.Box{South: 90, West: 180, North: -90, East: -180}
	wrapped := topo.Box{West: 180, East: -180}
	for _, b := range a.boxes(4096) {
		bounds = topo.Box{
			South: min(bounds.South, b.South),
			West:  min(bounds.West, b.West),
			North: max(bounds.North, b.North),
			East:  max(bounds.East, b.East),
		}
		if b.West >= 0 {
			wrapped.West = min(wrapped.West, b.West)
		} else {
			wrapped.East = max(wrapped.East, b.East)
		}
	}
	if wrapped.East+360-wrapped.West < bounds.East-bounds.West {
		bounds.West = wrapped.West
		bounds.East = wrapped.East
	}
	return bounds
}
