package fabric

import (
	"sync"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

// Each of them sweeps up abandoned fabrics, and so meets the others half made.
func TestUnnamedFabricsStartTogether(t *testing.T) {
	fixture.NeedRoot(t)
	var starting sync.WaitGroup
	for range 8 {
		starting.Go(func() {
			for range 100 {
				f, err := New("")
				if err == nil {
					err = f.Remove()
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	starting.Wait()
}
