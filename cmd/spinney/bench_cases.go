package main

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/testenv/bench"
)

// unitCase is the case that the table divides every other by.
const unitCase = "fib4"

// chooseCases returns none if all are wanted. For a table it adds those that the ratios need.
func chooseCases(patterns []string, hasObject, forTable bool) ([]string, error) {
	if len(patterns) == 0 {
		return nil, nil
	}
	known := bench.CaseNames()
	if hasObject {
		known = append(known, bench.ObjectCase)
	}
	names, err := matchCases(patterns, known)
	if hasObject {
		names = append(names, "floor", unitCase)
	}
	if forTable {
		names = withBaselines(names)
	}
	return names, err
}

// matchCases returns the known names that any of some shell patterns match.
func matchCases(patterns, known []string) (names []string, err error) {
	for _, pattern := range patterns {
		matched, err := casesLike(pattern, known)
		if err != nil {
			return nil, err
		}
		names = append(names, matched...)
	}
	return names, nil
}

func casesLike(pattern string, known []string) (names []string, err error) {
	inGo := strings.ReplaceAll(pattern, "[!", "[^")
	for _, name := range known {
		matches, err := path.Match(inGo, name)
		if err != nil {
			return nil, fmt.Errorf("--case %q is not a shell pattern, such as 'forest*' or 'fib[46]'", pattern)
		}
		if matches {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("--case %q matches no case", pattern)
	}
	return names, nil
}

// withBaselines adds the cases that the table's ratios need.
func withBaselines(names []string) []string {
	all := append(slices.Clone(names), unitCase)
	for _, name := range names {
		if one, found := strings.CutSuffix(name, onTwoCPUs); found {
			all = append(all, one)
		}
		if slices.Contains(bench.CaseNames(), name+inXCrypto) {
			all = append(all, name+inXCrypto)
		}
	}
	return all
}

// caseList names every case, for the help.
func caseList() string {
	return "The cases of --part packet:\n" + strings.Join(inLines(bench.CaseNames()), "\n")
}

// inLines fills indented lines with names.
func inLines(names []string) (lines []string) {
	const width = 100
	for _, name := range names {
		if len(lines) == 0 || len(lines[len(lines)-1])+len(name) >= width {
			lines = append(lines, " ")
		}
		lines[len(lines)-1] += " " + name
	}
	return lines
}
