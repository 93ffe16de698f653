package main

import (
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/userspace/agent"
)

// probeFlags say how soon a silent failure is found.
type probeFlags struct {
	flags    *pflag.FlagSet
	interval time.Duration // 0 for the default
	misses   int
}

func (p *probeFlags) add(flags *pflag.FlagSet) {
	p.flags = flags
	p.flags.DurationVar(&p.interval, "probe-interval", 0,
		"the time between probes on a link (default 10ms; longer in a large lab)")
	p.flags.IntVar(&p.misses, "probe-misses", agent.DefaultProbeMisses,
		"probes in a row without an echo that take a link down")
}

func (p *probeFlags) check() error {
	if p.flags.Changed("probe-interval") && (p.interval < time.Millisecond || p.interval > time.Minute) {
		return wrongCall{errors.New("--probe-interval must be from 1ms to 1m")}
	}
	if p.misses < 1 || p.misses > 255 {
		return wrongCall{errors.New("--probe-misses must be from 1 to 255")}
	}
	return nil
}
