package join

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
)

// The others' prefixes are stored, so that a restarted agent routes to them from its first packet.
const (
	snapshotStart   = "spinney-prefixes 1\n"
	maxSnapshotSize = 48 * announce.MaxHeld // a prefix takes at most 17 bytes, and as many again for a rank
	snapshotEvery   = 200 * time.Millisecond
)

// restorePrefixes never stops the node. The neighbours will send what it lacks.
func (m *Member) restorePrefixes() {
	data, err := smallfile.Read(m.store.Path(statedir.JoinedPrefixes), maxSnapshotSize)
	snapshot, known := bytes.CutPrefix(data, []byte(snapshotStart))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return
	case err == nil && !known:
		err = errors.New("it is of another format")
	case err == nil:
		err = m.spreader.protocol.Restore(snapshot)
	}
	if err != nil {
		m.log.Warn("the stored prefixes are ignored", "file", m.store.Path(statedir.JoinedPrefixes), "error", err)
	}
}

// storePrefixes takes a twentieth of the time at most, and stores them once more as the member stops.
func (m *Member) storePrefixes() {
	var stored uint64
	rest := snapshotEvery
	var failing, ending bool
	for !ending {
		select {
		case <-m.ctx.Done():
			ending = true
		case <-m.spreader.changed:
			ending = !sleep(m.ctx, rest)
		}
		s := m.spreader
		pacer := pace.Pacer{Brake: &s.brake}
		s.mu.Lock()
		changes := s.protocol.Changes()
		encode := s.protocol.Snapshot(pacer.Step)
		s.mu.Unlock()
		if changes == stored {
			continue
		}
		began := time.Now()
		err := m.store.Note(statedir.JoinedPrefixes, append([]byte(snapshotStart), encode()...))
		if err != nil && !failing {
			m.log.Error("cannot store the prefixes, so a restart of the agent would lose packets", "error", err)
		}
		failing = err != nil
		if !failing {
			stored = changes
		}
		rest = max(snapshotEvery, 20*time.Since(began))
	}
}

// sleep reports whether it has slept to the end.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
