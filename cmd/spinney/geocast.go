package main

import (
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

const areaHelp = `An AREA is a point, LAT,LON; a box, SOUTH,WEST,NORTH,EAST; cells, such as
[3,4].4.2; or an address.`

func geocastCommand(e *env) *cobra.Command {
	cmd := group("geocast", "Send one packet to every node that covers an area",
		geocastAddress(e), offline(geocastEval(e)), offline(geocastDraw(e)), geocastSend(e), geocastListen(e))
	cmd.Long = cmd.Short + ".\n\n" + areaHelp
	return cmd
}

var southern = regexp.MustCompile(`^-[0-9.]+,`)

// protectAreas puts a space before a southern latitude, which would pass for a flag.
func protectAreas(args []string) (safe []string) {
	for _, arg := range args {
		if southern.MatchString(arg) && slices.Contains(safe, "geocast") && !slices.Contains(safe, "--") {
			arg = " " + arg
		}
		safe = append(safe, arg)
	}
	return safe
}

// withArea gives a command the flag --depth, and returns the function that reads its AREA.
func withArea(cmd *cobra.Command) func(text string) (geocast.Area, error) {
	cmd.Long = cmd.Short + ".\n\n" + areaHelp
	depth := cmd.Flags().Int("depth", 0,
		"the area's levels, from 1 to 28 (default: 10 for a point, and as many as fit a box)")
	return func(text string) (geocast.Area, error) {
		if cmd.Flags().Changed("depth") && *depth == 0 {
			return geocast.Area{}, wrongCall{fmt.Errorf("--depth must be from 1 to %d", geocast.MaxDepth)}
		}
		area, err := geocast.ParseArea(text, *depth)
		if err != nil {
			return area, wrongCall{err}
		}
		return area, nil
	}
}

type areaSummary struct {
	Cells  string     `json:"cells"`
	IPv6   netip.Addr `json:"ipv6"`
	Bounds topo.Box   `json:"bounds"`
}

func summariseArea(area geocast.Area) areaSummary {
	return areaSummary{area.String(), area.Addr(), area.Bounds()}
}

func (s areaSummary) describe(t *table) {
	t.row("cells", s.Cells)
	t.row("address", s.IPv6)
	b := s.Bounds
	t.row("region", fmt.Sprintf("latitude %.9g to %.9g, longitude %.9g to %.9g", b.South, b.North, b.West, b.East))
}

func geocastAddress(e *env) *cobra.Command {
	var parse func(string) (geocast.Area, error)
	cmd := verb("address AREA", "Show the address of a place or a box, and the region that it names",
		func(_ context.Context, args []string) error {
			area, err := parse(args[0])
			if err != nil {
				return err
			}
			summary := summariseArea(area)
			return report(e, summary, summary.describe)
		})
	parse = withArea(cmd)
	return cmd
}
