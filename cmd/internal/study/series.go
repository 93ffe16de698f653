package study

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
)

// results has one for each graph.
type results []eval.Result

func (rs results) sum() *eval.Result {
	var sum eval.Result
	for _, r := range rs {
		sum.Add(r)
	}
	return &sum
}

func pointOf(x float64, samples []float64) draw.Point {
	mean, deviation := eval.MeanAndDeviation(samples)
	return draw.Point{X: x, Y: mean, Deviation: deviation}
}

func (rs results) stretchAt(x int) draw.Point { return rs.point(x, (*eval.Result).MeanStretch) }

func (rs results) deliveryAt(x int) draw.Point {
	return rs.point(x, func(r *eval.Result) float64 { return 100 * r.Delivery() })
}

func (rs results) point(x int, measure func(*eval.Result) float64) draw.Point {
	var samples []float64
	for i := range rs {
		samples = append(samples, measure(&rs[i]))
	}
	return pointOf(float64(x), samples)
}

// line makes a series from a point for each x.
func line(name string, xs []int, at func(x int) draw.Point) draw.Series {
	series := draw.Series{Name: name}
	for _, x := range xs {
		series.Points = append(series.Points, at(x))
	}
	return series
}

func last(s draw.Series) float64 { return s.Points[len(s.Points)-1].Y }

func valueAt(s draw.Series, x float64) float64 {
	at := slices.IndexFunc(s.Points, func(p draw.Point) bool { return p.X == x })
	return s.Points[at].Y
}

// cumulative plots the share of the packets up to each stretch.
func cumulative(name string, r *eval.Result) draw.Series {
	return line(name, []int{100, 110, 125, 150, 175, 200, 250, 300}, func(hundredths int) draw.Point {
		return draw.Point{X: float64(hundredths) / 100, Y: 100 * r.Stretches.Below(hundredths+1)}
	})
}

// shares plots how often each value of a range was seen, in percent.
func shares(name string, h eval.Histogram, least, most int) draw.Series {
	series := draw.Series{Name: name}
	for value := least; value <= most; value++ {
		point := draw.Point{X: float64(value), Y: 100 * float64(h[value]) / float64(h.Count())}
		series.Points = append(series.Points, point)
	}
	return series
}

// percent rounds down, so that 100% means all.
func percent(share float64) string { return fmt.Sprintf("%g%%", float64(int(1000*share+1e-9))/10) }

func share(percentage int) string { return fmt.Sprint(float64(percentage) / 100) }
