package eval

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/userspace/plan"
)

// TableBytes derives every node's table, and measures what it puts in the kernel
// for transit: the index, the neighbours' coordinates and any hubs.
func TableBytes(ctx context.Context, p *plan.Plan) (sizes Histogram, err error) {
	if p.Disk != nil {
		return nil, plan.ErrHyperbolic
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	bytes := make([]int, len(p.Graph.Nodes))
	for n := 0; n < len(bytes) && ctx.Err() == nil; n++ {
		group.Go(func() error {
			image, _ := p.Table(n).Image()
			bytes[n] = image.Bytes()
			return nil
		})
	}
	_ = group.Wait() // none can fail
	for _, size := range bytes {
		sizes.Add(size, 1)
	}
	return sizes, ctx.Err()
}
