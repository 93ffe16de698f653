package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

// With this set, the test binary is the product, so that tests can start and kill it.
const beTheProduct = "SPINNEY_TEST_AS_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(beTheProduct) != "" {
		main()
	}
	os.Exit(m.Run())
}

func command(args ...string) *exec.Cmd {
	self, _ := os.Executable()
	cmd := exec.Command(self, args...)
	cmd.Env = append(os.Environ(), beTheProduct+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	return cmd
}

type result struct {
	status         int
	stdout, stderr string
}

func finish(t *testing.T, cmd *exec.Cmd) result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Error(err)
	}
	return result{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func (r result) succeeds(t *testing.T) string {
	t.Helper()
	if r.status != 0 {
		t.Fatalf("%+v", r)
	}
	return r.stdout
}

func (r result) fails(t *testing.T, status int, message string) {
	t.Helper()
	if r.status != status || !strings.Contains(r.stderr, message) {
		t.Errorf("got %+v\nwant status %d and %q", r, status, message)
	}
}

func spinney(t *testing.T, args ...string) result {
	t.Helper()
	return finish(t, command(args...))
}

func decode[T any](t *testing.T, r result) (document T) {
	t.Helper()
	fixture.Check(t, json.Unmarshal([]byte(r.succeeds(t)), &document))
	return document
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	fixture.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
