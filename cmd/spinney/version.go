package main

import (
	"runtime/debug"
	"strings"
)

// version is the one that Go derives from the checkout: a tag, or a date and a commit.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return strings.TrimPrefix(info.Main.Version, "v")
	}
	return "0.0.0-unknown"
}
