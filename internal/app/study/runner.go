package study

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spinney-net/spinney/internal/app/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A runner keeps its first error, and from then on gives empty results at once. So the
// experiments can be written without a check at each step.
type runner struct {
	ctx  context.Context
	seed uint64
	err  error
}

// failed takes a step's error, and reports whether the study is over.
func (r *runner) failed(err error) bool {
	r.err = cmp.Or(r.err, err, r.ctx.Err())
	return r.err != nil
}

// write makes the sections of a page in turn.
func (r *runner) write(page *Page, progress func(done, total int), sections ...func(*runner) Section) (*Page, error) {
	for i, section := range sections {
		page.Sections = append(page.Sections, section(r))
		if r.err != nil {
			return nil, r.err
		}
		progress(i+1, len(sections))
	}
	return page, nil
}

// graphs returns connected graphs from a generator, each from another seed.
func (r *runner) graphs(count int, spec string) (graphs []*topo.Graph) {
	for seed := r.seed << 20; len(graphs) < count; seed++ {
		g, err := topo.Generate(spec, seed)
		if r.failed(err) {
			return nil
		}
		if _, components := g.Components(); components == 1 {
			graphs = append(graphs, g)
		}
	}
	return graphs
}

func (r *runner) plans(graphs []*topo.Graph, options plan.Options) (plans []*plan.Plan) {
	options.Seed = r.seed
	for _, g := range graphs {
		p, err := plan.New(g, options)
		if r.failed(err) {
			return nil
		}
		plans = append(plans, p)
	}
	return plans
}

// failures takes what `eval --fail` does.
func (r *runner) failures(spec string) eval.Failures {
	failures, err := eval.ParseFailures(spec)
	r.failed(err)
	return failures
}

// results has one for each graph.
type results []eval.Result

func (r *runner) run(plans []*plan.Plan, failures string, pairs int) results {
	return r.runAs(eval.Experiment{Failures: r.failures(failures), Pairs: pairs}, plans...)
}

func (r *runner) runAs(e eval.Experiment, plans ...*plan.Plan) results {
	if r.err != nil {
		return nil
	}
	e.Seed = r.seed
	all, err := e.Run(r.ctx, plans)
	if r.failed(err) {
		return nil
	}
	return all
}

// route returns a packet's way under one failure, or no hops if the study is over.
func (r *runner) route(router *eval.Router, p *plan.Plan, down eval.Failure, src, dst int) eval.Route {
	router.Use(p, down)
	route, err := router.Route(src, dst)
	if r.failed(err) {
		return eval.Route{}
	}
	return route
}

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

// cumulative plots the share of the packets up to each stretch.
func cumulative(name string, r *eval.Result) draw.Series {
	return line(name, []int{100, 110, 125, 150, 175, 200, 250, 300}, func(hundredths int) draw.Point {
		return draw.Point{X: float64(hundredths) / 100, Y: 100 * r.Stretches.Below(hundredths+1)}
	})
}

func stretchDistribution(title string, series ...draw.Series) draw.Chart {
	return draw.Chart{Title: title, X: "stretch", Y: "% of packets with no more", Series: series}
}

// percent rounds down, so that 100% means all.
func percent(share float64) string { return fmt.Sprintf("%g%%", float64(int(1000*share+1e-9))/10) }

func share(percentage int) string { return fmt.Sprint(float64(percentage) / 100) }

var comparison = []string{"Figure", "Published", "Here"}
