package lab_test

import (
	"flag"
	"os"
	"strings"
	"testing"
)

// TestMain skips the example without root, which an example cannot do by itself.
func TestMain(m *testing.M) {
	flag.Parse()
	if os.Geteuid() != 0 && os.Getenv("SPINNEY_NO_SKIP") == "" {
		skip := flag.Lookup("test.skip").Value
		_ = skip.Set(strings.TrimPrefix(skip.String()+"|^Example", "|")) // it takes any string
	}
	os.Exit(m.Run())
}
