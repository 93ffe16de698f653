package topo

import (
	"errors"
	"math"
)

// A Box is a region, in degrees. It crosses the 180th meridian if West is greater than East.
type Box struct {
	South float64 `json:"south"`
	West  float64 `json:"west"`
	North float64 `json:"north"`
	East  float64 `json:"east"`
}

// Check refuses a box that is not on Earth.
func (b Box) Check() error {
	switch {
	case !(Location{b.South, b.West}).onEarth() || !(Location{b.North, b.East}).onEarth():
		return errors.New("a latitude lies from -90 to 90, and a longitude, which comes second, from -180 to 180")
	case b.South > b.North:
		return errors.New("a box names its southern edge first")
	}
	return nil
}

func (l Location) onEarth() bool { return math.Abs(l.Lat) <= 90 && math.Abs(l.Lon) <= 180 }
