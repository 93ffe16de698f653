package study

import (
	"context"
	"fmt"
)

const papersText = "Each section repeats one paper's experiments in Spinney's model, " +
	"on generated graphs, from seed %d. A point is the mean over the graphs, and its bar their standard deviation. " +
	stretchText + " The manual's page on experiments explains the differences."

const stretchText = "Stretch is the hops that a packet took, divided by those of the shortest path that the failure left."

// Papers repeats the experiments of the papers on which Spinney is built.
func Papers(ctx context.Context, seed uint64, progress func(done, total int)) (*Page, error) {
	page := &Page{Title: "Spinney: the papers' experiments", Text: fmt.Sprintf(papersText, seed)}
	r := &runner{ctx: ctx, seed: seed}
	return r.write(page, progress, singleFailures, forests, gravityPressure, routingLayers, geocastPaper)
}
