package study

import (
	"cmp"
	"context"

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

	mostGraphs int // of each kind; 0 for as many as the paper has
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
	count = min(count, cmp.Or(r.mostGraphs, count))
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
