package main

import (
	"io"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

// A lateBar notes progress from the start, and draws it only between show and finish.
type lateBar struct {
	file io.Writer
	what string

	mu          sync.Mutex
	bar         *progressbar.ProgressBar
	done, total int
	shown       bool
	finished    bool
}

func (b *lateBar) update(done, total int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.done = done
	b.total = total
	b.draw()
}

func (b *lateBar) show() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.shown = true
	b.draw()
}

func (b *lateBar) draw() {
	if !b.shown || b.finished || b.total == 0 {
		return
	}
	if b.bar == nil {
		b.bar = progressbar.NewOptions(b.total, progressbar.OptionSetWriter(b.file), progressbar.OptionSetDescription(b.what),
			progressbar.OptionThrottle(time.Second/10), progressbar.OptionClearOnFinish())
	}
	_ = b.bar.Set(b.done)
}

func (b *lateBar) finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.finished = true
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}
