package fabric

import (
	"path/filepath"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestRemovalWhileHostsAreAdded(t *testing.T) {
	fixture.NeedRoot(t)
	f, err := New("")
	fixture.Check(t, err)
	added := make(chan *Host, 100)
	go func() {
		defer close(added)
		for range cap(added) {
			if h, err := f.AddHost(); err == nil {
				added <- h
			}
		}
	}()
	first := <-added
	fixture.Check(t, f.Remove())
	fixture.Check(t, first.Namespace.Close())
	for h := range added {
		fixture.Check(t, h.Namespace.Close())
	}
	fixture.Check(t, f.Remove())
	if left, _ := filepath.Glob(filepath.Join(namespaceDir, f.prefix()+"*")); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}
