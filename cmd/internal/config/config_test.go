package config

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/internal/fixture"
)

func someFlags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.String("name", "", "")
	flags.Int("probe-misses", 3, "")
	flags.StringArray("cost", nil, "IFACE=N")
	return flags
}

func TestAFlagWinsOverTheFile(t *testing.T) {
	flags := someFlags()
	fixture.Check(t, flags.Parse([]string{"--name", "given"}))
	fixture.Check(t, apply([]byte("version: 1\nname: written\nprobe-misses: 5\ncost: [a=1, b=2]\n"), flags))
	name, _ := flags.GetString("name")
	misses, _ := flags.GetInt("probe-misses")
	costs, _ := flags.GetStringArray("cost")
	if name != "given" || misses != 5 || !slices.Equal(costs, []string{"a=1", "b=2"}) {
		t.Error(name, misses, costs)
	}
}

func TestAFileMaySetNothing(t *testing.T) {
	for _, text := range []string{"", "# name: a\n", "---\n"} {
		fixture.Check(t, apply([]byte(text), someFlags()))
	}
}

func TestAMistakeIsNamed(t *testing.T) {
	for text, says := range map[string]string{
		"version: 2":            `the format version is "2"`,
		"name: a\nname: b":      "line 2: name is on line 1 too",
		"name: a\n---\nname: b": "second document",
		"- name":                "`name: value`",
		"name:":                 "needs a plain value",
		"name: [a, b]":          "needs a plain value",
		"cost: {a: 1}":          "[NAME=VALUE, NAME=VALUE]",
		"\nprobe-misses: many":  `line 2: probe-misses cannot be "many"`,
		"probe_misses: 1":       `but one is "probe-misses"`,
		"costs: [a=1]":          `but one is "cost"`,
		"colour: red":           `no setting is named "colour"`,
	} {
		if err := apply([]byte(text), someFlags()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q gives %v, and should say %q", text, err, says)
		}
	}
}
