package draw

import (
	"fmt"
	"math"
)

// A Chart plots lines against two linear axes. gonum/plot is not used: with its fonts it adds 8 MB
// to the binary and to every agent's memory, and it labels each tick of an axis from 1 to 1.0002 as 1.
type Chart struct {
	Title  string   `json:"title"`
	X      string   `json:"x"`
	Y      string   `json:"y"`
	Series []Series `json:"series"`
}

// A Series is one line.
type Series struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// A Point is a mean, with its standard deviation if it has one.
type Point struct {
	X         float64 `json:"x"`
	Y         float64 `json:"y"`
	Deviation float64 `json:"deviation,omitempty"`
}

// An axis runs between round numbers.
type axis struct{ low, high, step float64 }

func axisFor(low, high float64) axis {
	if high-low < 1e-9 {
		low -= 0.1 * max(1, math.Abs(low))
		high += 1e-9
	}
	a := axis{step: math.Pow(10, math.Floor(math.Log10((high-low)/6)))}
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/a.step > 6.5 {
			a.step *= factor
		}
	}
	a.low = a.step * math.Floor(low/a.step+1e-6)
	a.high = a.step * math.Ceil(high/a.step-1e-6)
	return a
}

func (a axis) share(value float64) float64 { return max(0, min(1, (value-a.low)/(a.high-a.low))) }

func (a axis) ticks() (values []float64) {
	for i := 0.0; a.low+i*a.step < a.high+a.step/2; i++ {
		values = append(values, a.low+i*a.step)
	}
	return values
}

// SVG draws the chart, which must have a point.
func (ch Chart) SVG() []byte {
	const width, left, right, top, bottom = 520, 64, 500, 42, 270
	var (
		c    canvas
		all  []complex128
		keys []key
	)
	for _, series := range ch.Series {
		for _, p := range series.Points {
			all = append(all, complex(p.X, p.Y))
		}
	}
	bounds := boxRound(all...)
	x := axisFor(real(bounds.low), real(bounds.high))
	y := axisFor(imag(bounds.low), imag(bounds.high))
	at := func(px, py float64) complex128 {
		return complex(left+(right-left)*x.share(px), bottom+(top-bottom)*y.share(py))
	}
	for _, tick := range y.ticks() {
		c.line(pen{colour: pale, width: 1}, at(x.low, tick), at(x.high, tick))
		c.text(at(x.low, tick)-8, 11, "end", fmt.Sprintf("%.6g", tick))
	}
	for _, tick := range x.ticks() {
		c.line(pen{colour: grey, width: 1}, at(tick, y.low), at(tick, y.low)+4i)
		c.text(at(tick, y.low)+14i, 11, "middle", fmt.Sprintf("%.6g", tick))
	}
	colours := []string{blue, vermilion, green, purple, orange, sky, ink, grey}
	for i, series := range ch.Series {
		// Every other one is dashed, so that two with the same values both show.
		p := pen{colour: colours[i%len(colours)], width: 2, dashed: i%2 == 1}
		line := []complex128{}
		for _, point := range series.Points {
			line = append(line, at(point.X, point.Y))
			bar := pen{colour: p.colour, width: 0.8}
			c.line(bar, at(point.X, point.Y-point.Deviation), at(point.X, point.Y+point.Deviation))
			tooltip := fmt.Sprintf("%s: %.4g at %.4g", series.Name, point.Y, point.X)
			c.circle(at(point.X, point.Y), 2.2, p.colour, p.colour, tooltip)
		}
		c.line(p, line...)
		keys = append(keys, c.lineKey(series.Name, p))
	}
	c.text(complex(8, 16), 14, "start", ch.Title)
	c.text(complex((left+right)/2, bottom+32), 12, "middle", ch.X)
	c.WriteString(`<g transform="rotate(-90)">`)
	c.text(complex(-(top+bottom)/2, 14), 12, "middle", ch.Y)
	c.WriteString("</g>")
	legendHeight := c.legend(complex(left, bottom+54), right-left, keys)
	return c.document(width, bottom+50+legendHeight, ch.Title)
}
