package main

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestTheAlertRules(t *testing.T) {
	t.Parallel()
	const rules = "../../packaging/alerts.yaml"
	promtool := fixture.NeedProgram(t, "promtool")
	for _, args := range [][]string{{"check", "rules", rules}, {"test", "rules", "../../packaging/alerts_test.yaml"}} {
		if out, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	}
	text, err := os.ReadFile(rules)
	fixture.Check(t, err)
	declared, err := os.ReadFile("../internal/host/metrics.go")
	fixture.Check(t, err)
	for _, name := range regexp.MustCompile(`spinney_(\w+)`).FindAllStringSubmatch(string(text), -1) {
		if !strings.Contains(string(declared), `("`+strings.TrimSuffix(name[1], "_total")+`"`) {
			t.Errorf("no metric is named %s", name[0])
		}
	}
}
