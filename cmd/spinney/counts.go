package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

func listCounts[Name ~string, N int | uint64](counts map[Name]N) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", string(name), counts[name]))
		}
	}
	if len(parts) == 0 {
		return "none"
	}
	return strings.Join(parts, ", ")
}
