package geocast_test

import (
	"math/rand/v2"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

func area(t testing.TB, text string, depth int) geocast.Area {
	t.Helper()
	a, err := geocast.ParseArea(text, depth)
	fixture.Check(t, err)
	return a
}

// Section 2.2: 3.4.2 and 4.4.2 together are [3,4].4.2, or 0011.0001.0100.
func TestThePapersAddress(t *testing.T) {
	berlin := area(t, "52.52,13.40", 3)
	dublin := area(t, "53.35,-6.26", 3)
	both := berlin.Aggregate(dublin)
	if got := berlin.String() + " " + dublin.String() + " " + both.String() + " " + both.Addr().String(); got != "3.4.2 4.4.2 [3,4].4.2 fc67:3140::" {
		t.Error(got)
	}
	if both != area(t, "50,-10,60,20", 3) || both != area(t, "fc67:3140::", 0) || both != area(t, "[3,4].4.2", 0) ||
		both.Bounds() != (topo.Box{South: 45, West: -45, North: 67.5, East: 45}) {
		t.Errorf("%v reaches %+v", both, both.Bounds())
	}
	if berlin.Overlaps(dublin) || !both.Overlaps(dublin) || !area(t, "3", 0).Overlaps(area(t, "52.52,13.40", 28)) {
		t.Error("the overlaps are wrong")
	}
}

func TestTheEdgesOfTheMap(t *testing.T) {
	if area(t, "10,180", 28) != area(t, "10,-180", 28) || area(t, "90,0", 10) != area(t, "90,123", 10) || area(t, "-90,0", 10).Overlaps(area(t, "90,0", 10)) {
		t.Error("one place has two addresses, or two have one")
	}
	if pole := area(t, "90,0", 10); !pole.Overlaps(area(t, "89.99,-77", 28)) || pole.Overlaps(area(t, "89,0", 28)) {
		t.Errorf("the pole reaches %+v", pole.Bounds())
	}
	if fiji := area(t, "-20,177,-17,-178", 0); fiji.Bounds() != (topo.Box{South: -22.5, West: 174.375, North: -16.875, East: -174.375}) {
		t.Errorf("%v reaches %+v", fiji, fiji.Bounds())
	}
	if cell := area(t, "45,0,67.5,45", 0); cell.String() != "3.4.2" || area(t, "-90,-180,90,180", 0).Cells() != geocast.WorldCells {
		t.Errorf("a box that is a cell is %v", cell)
	}
}

func holds(b topo.Box, p topo.Location) bool {
	across := b.West <= p.Lon && p.Lon <= b.East || b.West > b.East && (p.Lon >= b.West || p.Lon <= b.East)
	return across && b.South <= p.Lat && p.Lat <= b.North
}

func TestAnAreaHoldsItsBoxAndStaysInItsBounds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 500 {
		size := 100 * random.Float64() * random.Float64() * random.Float64()
		near := func(p topo.Location, from, to float64) topo.Location {
			lon := p.Lon + size*(from+(to-from)*random.Float64())
			for lon > 180 {
				lon -= 360
			}
			for lon < -180 {
				lon += 360
			}
			return topo.Location{Lat: max(-89.9, min(89.9, p.Lat+size*(from+(to-from)*random.Float64()))), Lon: lon}
		}
		low := topo.Location{Lat: 179*random.Float64() - 89.5, Lon: 360*random.Float64() - 180}
		high := near(low, 0, 1)
		box := topo.Box{South: low.Lat, West: low.Lon, North: high.Lat, East: high.Lon}
		a := geocast.AreaOfBox(box, geocast.MaxDepth)
		for range 40 {
			p := near(low, -2, 3)
			if in := a.Overlaps(geocast.AreaOfPoint(p, geocast.MaxDepth)); holds(box, p) && !in || in && !holds(a.Bounds(), p) {
				t.Fatalf("%+v is %v, which reaches %+v; has %v: %v", box, a, a.Bounds(), p, in)
			}
		}
	}
}

func TestAreasThatAreRefused(t *testing.T) {
	for _, text := range []string{"", "91,0", "0,181", "NaN,0", "1,2,3", "60,0,50,10", "5.1", "3..4", "2001:db8::1", "north,east"} {
		if a, err := geocast.ParseArea(text, 0); err == nil {
			t.Errorf("%q is %v", text, a)
		}
	}
}

func FuzzArea(f *testing.F) {
	for _, text := range []string{"52.5,13.4", "-20,177,-17,-178", "[3,4].4.2", "fc67:3104::"} {
		f.Add(text, 0)
	}
	f.Fuzz(func(t *testing.T, text string, depth int) {
		if a, err := geocast.ParseArea(text, depth); err == nil {
			if again := area(t, a.String(), 0); again.Cells() != a.Cells() || !again.Overlaps(a) || geocast.AreaOf(a.Addr()) != a || a.Bounds().Check() != nil {
				t.Errorf("%q is %v, then %v", text, a, again)
			}
		}
	})
}
