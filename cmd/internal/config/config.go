// Package config reads the service's settings: a YAML file with a key for each flag.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

const (
	version     = "1"
	maxFileSize = 1 << 20
)

// Apply sets the flags that a file names, except those that are set already. A flag that can
// be repeated takes a list.
func Apply(path string, flags *pflag.FlagSet) error {
	in, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }()
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err == nil && len(data) > maxFileSize {
		err = errors.New("it is over 1 MB, which no settings need")
	}
	if err == nil {
		err = apply(data, flags)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func apply(data []byte, flags *pflag.FlagSet) error {
	pairs, err := parse(data)
	if err != nil {
		return err
	}
	lines := map[string]int{}
	for i := 0; i < len(pairs); i += 2 {
		key := pairs[i]
		value := pairs[i+1]
		if first, repeated := lines[key.Value]; repeated {
			return fmt.Errorf("line %d: %s is on line %d too; for several values, write a list",
				key.Line, key.Value, first)
		}
		lines[key.Value] = key.Line
		if err := set(flags, key.Value, value); err != nil {
			return fmt.Errorf("line %d: %w", key.Line, err)
		}
	}
	return nil
}

// parse returns the keys and the values, in turn.
func parse(data []byte) ([]*yaml.Node, error) {
	var document, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	err := decoder.Decode(&document)
	switch {
	case errors.Is(err, io.EOF):
		return nil, nil
	case err != nil:
		return nil, errors.New(strings.TrimPrefix(err.Error(), "yaml: "))
	case !errors.Is(decoder.Decode(&second), io.EOF):
		return nil, errors.New("it has a second document, after ---")
	case document.Content[0].Tag == "!!null":
		return nil, nil
	case document.Content[0].Kind != yaml.MappingNode:
		return nil, fmt.Errorf("line %d: each setting is written `name: value`", document.Content[0].Line)
	}
	return document.Content[0].Content, nil
}

func set(flags *pflag.FlagSet, name string, value *yaml.Node) error {
	flag := flags.Lookup(name)
	switch {
	case name == "version" && value.Value != version:
		return fmt.Errorf("the format version is %q, and this Spinney reads %s", value.Value, version)
	case name == "version":
		return nil
	case flag == nil:
		return unknown(flags, name)
	case flag.Changed:
		return nil
	}
	items := []*yaml.Node{value}
	if _, repeatable := flag.Value.(pflag.SliceValue); repeatable && value.Kind == yaml.SequenceNode {
		items = value.Content
	}
	for _, item := range items {
		if item.Kind == yaml.MappingNode && strings.Contains(flag.Usage, "=") {
			return fmt.Errorf("%s is a list, such as [NAME=VALUE, NAME=VALUE]", name)
		}
		if item.Kind != yaml.ScalarNode || item.Tag == "!!null" {
			return fmt.Errorf("%s needs a plain value; put one that has brackets or colons in quotes", name)
		}
		if err := flag.Value.Set(item.Value); err != nil {
			return fmt.Errorf("%s cannot be %q: %w", name, item.Value, err)
		}
		flag.Changed = true
	}
	return nil
}

func unknown(flags *pflag.FlagSet, name string) error {
	plain := strings.ToLower(strings.ReplaceAll(strings.TrimLeft(name, "-"), "_", "-"))
	for _, guess := range []string{plain, plain + "s", strings.TrimSuffix(plain, "s"), strings.TrimSuffix(plain, "es")} {
		if flags.Lookup(guess) != nil {
			return fmt.Errorf("no setting is named %q, but one is %q", name, guess)
		}
	}
	return fmt.Errorf("no setting is named %q; the names are those of the flags", name)
}
