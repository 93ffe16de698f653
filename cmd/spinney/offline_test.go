package main

import (
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

// Scripts rely on these keys.
func TestJSONKeys(t *testing.T) {
	for call, want := range map[string]map[string]string{
		"inspect line:4":                       {"nodes": "4", "links": "3", "components": "1", "bridges": "3", "cut_nodes": "2", "max_degree": "2"},
		"trace ring:5 0 2":                     {"delivered": "true", "path": "[0 1 2]"},
		"trace ring:5 0 2 --trees 2":           {"trees": "[tree 0 tree 1 primary secondary]"},
		"trace ring:5 0 2 --scheme lfr":        {"trees": "[primary secondary]"},
		"trace ring:5 0 2 --fail-node 1":       {"delivered": "true", "path": "[0 4 3 2]"},
		"trace line:2 0 1 --fail-link 0,1":     {"delivered": "false", "path": "[0]"},
		"eval line:3 line:2":                   {"reachable": "8", "delivered": "8", "mean_stretch": "1", "max_hops": "2"},
		"eval line:3 --fail links --scheme gp": {"reachable": "4", "delivered": "4"},
	} {
		got := decode[map[string]any](t, spinney(t, append(strings.Fields(call), "--json")...))
		for key, value := range want {
			if fmt.Sprint(got[key]) != value {
				t.Errorf("%s: %s is %v, want %s", call, key, got[key], value)
			}
		}
	}
}

func TestWrongCalls(t *testing.T) {
	for call, message := range map[string]string{
		"inspct":                           `one is "inspect"`,
		"inspect":                          "TOPOLOGY is missing",
		"inspect ring:2":                   "at least 3",
		"trace abilene New York Denver":    "quote a name",
		"plan abilene":                     "-o FILE",
		"eval abilene --fail random:2":     "F from 0 to 1",
		"eval abilene --fail links:3":      "links:2, nodes:2",
		"eval abilene --trees 17":          "from 1 to 16",
		"apply":                            "say --stage",
		"run --link eth0":                  "NEIGHBOUR=IFACE",
		"lab up abilene --name ../x":       "cannot name a lab",
		"lab down abilene":                 `takes no argument, such as "abilene"`,
		"lab fail link a,b":                "a space parts the two names",
		"lab exec a ping -c 1":             "put -- before the command",
		"lab exec New York -- true":        `"York" is one argument too many`,
		"trace ring:5 0 2 --fail-link 1 2": "with a comma between",
		"draw abilene -o a.PNG":            "pictures are SVG",
		"bench --part some":                "choose from packet",
	} {
		spinney(t, strings.Fields(call)...).fails(t, 2, message)
	}
}

func TestFailures(t *testing.T) {
	spinney(t, "inspect", "no-such-file").fails(t, 1, "is not a file")
	spinney(t, "trace", "abilene", "Denvr", "Seattle").fails(t, 1, `did you mean "Denver"`)
	spinney(t, "inspect", writeFile(t, "net.txt", "a b\nc\n")).fails(t, 1, "net.txt:2: ")
}

func TestAShareThatFailsNothingIsPointedOut(t *testing.T) {
	// Abilene has 4 removable links.
	spinney(t, "eval", "abilene", "--fail", "random:0.1").fails(t, 0, "fails nothing in 1 network")
	if got := spinney(t, "eval", "abilene", "--fail", "random:0,0.2"); got.status != 0 || got.stderr != "" {
		t.Errorf("%+v", got)
	}
}

func TestASampleOfDoubleFailuresIsPointedOut(t *testing.T) {
	if out := spinney(t, "eval", "star:102", "--fail", "links:2", "--pairs", "1").succeeds(t); !strings.Contains(out, "a sample: 5000 of 5050") {
		t.Error(out)
	}
	spinney(t, "eval", "line:2", "--fail", "links:2").fails(t, 0, "too few to fail in 1 network")
}

func TestPlanAndTheNextEpoch(t *testing.T) {
	file := filepath.Join(t.TempDir(), "plan")
	spinney(t, "plan", "line:3", "-o", file).succeeds(t)
	stored, err := os.ReadFile(file)
	fixture.Check(t, err)
	piped := command("plan", "-", "-o", "-")
	piped.Stdin = strings.NewReader("0 1\n1 2\n")
	if finish(t, piped).succeeds(t) != string(stored) {
		t.Error("the same network gave other bytes")
	}
	next := decode[planSummary](t, spinney(t, "plan", "line:4", "--from", file, "-o", file, "--json"))
	if next.Epoch != 2 || *next.Change != (change{Joined: 1}) {
		t.Errorf("%+v, %v", next, next.Change)
	}
	topology := writeFile(t, "net.txt", "a b\n")
	spinney(t, "plan", topology, "-o", topology).fails(t, 2, "overwrite its own topology")
}

func TestTheManualNamesEveryCommand(t *testing.T) {
	page := spinney(t, "manual").succeeds(t)
	for _, want := range []string{".TH SPINNEY 8", ".SS spinney lab fail link A B", `\-\-state\-dir`} {
		if !strings.Contains(page, want) {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
}

func TestGzipAndItsLimit(t *testing.T) {
	packed := func(text string, times int) string {
		var out strings.Builder
		w := gzip.NewWriter(&out)
		for range times {
			_, _ = w.Write([]byte(text))
		}
		fixture.Check(t, w.Close())
		return out.String()
	}
	if got := decode[inspection](t, spinney(t, "inspect", writeFile(t, "net", packed("a b\n", 3)), "--json")); got.Links != 1 || got.ParallelLinks != 2 {
		t.Errorf("%+v", got)
	}
	spinney(t, "inspect", writeFile(t, "net", packed("a b\n", 3)[:20])).fails(t, 1, "unexpected EOF")
	spinney(t, "inspect", writeFile(t, "net", packed(strings.Repeat(" ", 1<<20), 65))).fails(t, 1, "more than 64 MB")
	spinney(t, "inspect", "/dev/zero").fails(t, 1, "more than 64 MB")
}
