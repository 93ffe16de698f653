package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/geocast"
)

const (
	worldDegrees      = 360 * 180
	maxGeocastKeySize = 1 << 20
)

// geocastFlags turn geocast on, in a lab or on a host.
type geocastFlags struct {
	flags             *pflag.FlagSet
	on                bool
	settings          agent.GeocastConfig
	largest           float64
	keyFile, coverage string
}

func (g *geocastFlags) add(flags *pflag.FlagSet) {
	g.flags = flags
	g.flags.BoolVar(&g.on, "geocast", false, "carry datagrams to areas")
	g.flags.IntVar(&g.settings.Rate, "geocast-rate", agent.DefaultGeocastRate,
		"packets a second that a node may send to areas")
	g.flags.Float64Var(&g.largest, "geocast-max-area", worldDegrees,
		"the largest area that a node may send to, in square degrees")
	g.flags.IntVar(&g.settings.Depth, "geocast-depth", geocast.DefaultDepth,
		"the levels of the cell that a node covers round its location")
}

func (g *geocastFlags) addForHost(flags *pflag.FlagSet) {
	g.add(flags)
	g.flags.StringVar(&g.coverage, "geocast-coverage", "", "the `AREA` that this node covers, in place of the plan's")
}

func (g *geocastFlags) addKey(flags *pflag.FlagSet) {
	flags.StringVar(&g.keyFile, "geocast-key", "/etc/spinney/geocast.key",
		"with a plan file, the `FILE` with geocast's key")
}

// config returns nil if geocast is off.
func (g *geocastFlags) config() (_ *agent.GeocastConfig, err error) {
	if !g.on {
		g.flags.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed && strings.HasPrefix(flag.Name, "geocast-") {
				err = wrongCall{fmt.Errorf("--%s goes with --geocast", flag.Name)}
			}
		})
		return nil, err
	}
	c := g.settings
	switch positive := g.largest > 0; {
	case c.Rate < 1 || c.Rate > 100_000_000:
		return nil, wrongCall{errors.New("--geocast-rate must be from 1 to 100000000")}
	case !positive:
		return nil, wrongCall{errors.New("--geocast-max-area must be above 0")}
	case c.Depth < 1 || c.Depth > geocast.MaxDepth:
		return nil, wrongCall{fmt.Errorf("--geocast-depth must be from 1 to %d", geocast.MaxDepth)}
	}
	c.MostCells = uint64(math.Ceil(min(1, g.largest/worldDegrees) * geocast.WorldCells))
	if g.coverage != "" {
		area, err := geocast.ParseArea(g.coverage, 0)
		c.Coverage = &area
		if err != nil {
			return nil, wrongCall{fmt.Errorf("--geocast-coverage: %w", err)}
		}
	}
	if g.keyFile != "" {
		key, err := smallfile.ReadStream(g.keyFile, maxGeocastKeySize)
		c.Key = bytes.TrimSpace(key)
		if err != nil {
			return nil, fmt.Errorf("%w; make one key with `head -c 32 /dev/urandom | base64`, and give it to every host", err)
		}
	}
	return &c, nil
}
