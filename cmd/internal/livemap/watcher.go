package livemap

import (
	"context"
	"strconv"
	"sync"
	"time"
)

const (
	readEvery   = 400 * time.Millisecond // leaves the page time to show a change within a second
	surveyEvery = time.Second            // since every member must answer
	openFor     = 2 * time.Second        // a page counts as open for this long after it has asked
)

// A snapshot does not change once it has been published.
type snapshot struct {
	reading Reading
	frame   frame
	at      time.Time
	version string
}

// A watcher reads the network once for all pages. Where that troubles no other host, it goes on while none is open.
type watcher struct {
	source     Source
	surveyedAt time.Time

	mu       sync.Mutex
	latest   snapshot
	lookedAt time.Time
}

func newWatcher(ctx context.Context, source Source) (*watcher, error) {
	r, err := source.Read(ctx)
	if err != nil {
		return nil, err
	}
	first, err := follow(snapshot{}, r, time.Now())
	if r.Survey != nil {
		first.frame.Stale = "the other hosts have yet to answer"
	}
	w := &watcher{source: source}
	w.publish(first)
	return w, err
}

func (w *watcher) current() snapshot {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.latest
}

// look is current, for a page.
func (w *watcher) look() snapshot {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lookedAt = time.Now()
	return w.latest
}

func (w *watcher) isWatched() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return time.Since(w.lookedAt) < openFor
}

func (w *watcher) publish(s snapshot) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s.version = strconv.FormatInt(time.Now().UnixNano(), 36)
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
		if last.reading.Survey != nil && (!w.isWatched() || time.Since(w.surveyedAt) < surveyEvery) {
			continue
		}
		next, err := w.read(ctx, last)
		if err != nil {
			next = last
			next.frame.Stale = err.Error()
		}
		w.publish(next)
	}
}

func (w *watcher) read(ctx context.Context, last snapshot) (snapshot, error) {
	r, err := w.source.Read(ctx)
	if err != nil {
		return snapshot{}, err
	}
	if r.Survey != nil && w.isWatched() {
		w.surveyedAt = time.Now()
		picture, err := r.Survey(ctx)
		if err != nil {
			return snapshot{}, err
		}
		if r, err = r.withPicture(picture, last.frame.Links); err != nil {
			return snapshot{}, err
		}
	}
	return follow(last, r, time.Now())
}
