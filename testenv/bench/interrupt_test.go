package bench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestAnInterruptionDoesNotWaitForACase(t *testing.T) {
	fixture.NeedRoot(t)
	ctx, interrupt := context.WithCancel(t.Context())
	var namespace string
	endless := recipe{name: "endless", make: func(r *rig) (subject, error) {
		router, _, err := r.addRouter()
		if err != nil {
			return subject{}, err
		}
		namespace = filepath.Join("/run/netns", router.Name)
		interrupt()
		<-t.Context().Done()
		return subject{}, ctx.Err()
	}}
	usual := recipes
	recipes = append(slices.Clone(usual), endless)
	defer func() { recipes = usual }()
	if _, err := PerPacket(ctx, Options{Cases: []string{"endless"}}); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if _, err := os.Stat(namespace); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%s is left: %v", namespace, err)
	}
}
