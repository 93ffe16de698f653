package livemap

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/topo"
)

// readEvery leaves the page time to show a change within a second.
const readEvery = 400 * time.Millisecond

// A snapshot does not change once it has been published.
type snapshot struct {
	reading Reading
	frame   frame
	at      time.Time
	stale   chan struct{} // closed when there is a newer one
}

// A watcher reads the network once for all pages, and notes its events while none is open.
type watcher struct {
	source Source
	mu     sync.Mutex
	latest snapshot
}

func newWatcher(ctx context.Context, source Source) (*watcher, error) {
	w := &watcher{source: source, latest: snapshot{stale: make(chan struct{})}}
	first, err := w.read(ctx, w.latest)
	w.publish(first)
	return w, err
}

func (w *watcher) current() snapshot {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.latest
}

func (w *watcher) publish(s snapshot) {
	w.mu.Lock()
	defer w.mu.Unlock()
	close(w.latest.stale)
	s.stale = make(chan struct{})
	w.latest = s
}

// run outlives the agent's restarts: the page keeps the last picture, and says why.
func (w *watcher) run(ctx context.Context) {
	ticker := time.NewTicker(readEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		last := w.current()
		next, err := w.read(ctx, last)
		if err != nil {
			next = last
			next.frame.Trouble = err.Error()
		}
		w.publish(next)
	}
}

func (w *watcher) read(ctx context.Context, last snapshot) (snapshot, error) {
	r, err := w.source.Read(ctx)
	if err != nil {
		return snapshot{}, err
	}
	return follow(last, r, time.Now())
}

// follow makes the snapshot that comes after another.
func follow(last snapshot, r Reading, now time.Time) (snapshot, error) {
	before := last.frame
	nodes, err := place(r.Graph, before.Nodes)
	if err != nil {
		return snapshot{}, err
	}
	f := frame{
		Title:   r.Title,
		Epoch:   r.Plan.Epoch,
		Trees:   len(r.Plan.Embedding),
		Drawing: before.Drawing,
		Nodes:   nodes,
		Links:   linksOf(r),
	}
	addTraffic(f.Links, before.Links, now.Sub(last.at))
	sameLinks := slices.EqualFunc(f.Links, before.Links, func(a, b link) bool { return a.ends() == b.ends() })
	if !sameLinks || !slices.Equal(f.Nodes, before.Nodes) {
		f.Drawing++
	}
	var happened []string
	if !last.at.IsZero() {
		happened = changes(before, f)
	}
	f.Events = withEvents(before.Events, now, happened)
	return snapshot{reading: r, frame: f, at: now}, nil
}

// place moves no node unless one has joined, so that a failure does not reshuffle the picture.
func place(g *topo.Graph, before []node) ([]node, error) {
	nodes := []node{}
	placed := map[string]node{}
	for _, n := range before {
		placed[n.Name] = n
	}
	names := namesOf(g)
	for _, name := range names {
		if n, known := placed[name]; known {
			nodes = append(nodes, n)
		}
	}
	if len(nodes) == len(names) {
		return nodes, nil
	}
	points, err := draw.Places(g)
	nodes = nodes[:0]
	for n, at := range points {
		nodes = append(nodes, node{names[n], real(at), imag(at)})
	}
	return nodes, err
}
