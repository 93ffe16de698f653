package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/internal/fixture"
)

func geocastKeyIn(t *testing.T, path string) (string, error) {
	var g geocastFlags
	g.add(pflag.NewFlagSet("", pflag.ContinueOnError))
	fixture.Check(t, g.flags.Set("geocast", "true"))
	g.keyFile = path
	c, err := g.config()
	if err != nil {
		return "", err
	}
	return string(c.Key), nil
}

func TestAnEnormousGeocastKeyIsRefused(t *testing.T) {
	path := writeFile(t, "key", "")
	fixture.Check(t, os.Truncate(path, 100<<20))
	if _, err := geocastKeyIn(t, path); err == nil || !strings.Contains(err.Error(), "has 104857600 bytes") {
		t.Error(err)
	}
}

func TestTheGeocastKeyMayComeThroughAPipe(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	fixture.Check(t, syscall.Mkfifo(path, 0o600))
	written := make(chan error)
	go func() { written <- os.WriteFile(path, []byte("secret\n"), 0) }()
	if key, err := geocastKeyIn(t, path); key != "secret" || err != nil {
		t.Fatalf("%q, %v", key, err)
	}
	fixture.Check(t, <-written)
}
