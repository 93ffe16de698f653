package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/testenv/bench"
)

// measurements are the samples of the parts that were run.
type measurements struct {
	cases      []bench.Case
	chains     []bench.Chain
	gateways   []bench.Gateway
	tunnels    []bench.Tunnel
	outages    []bench.Outage
	repairs    []bench.Repair
	formations []bench.Formation
}

// A benchCall holds the flags of bench.
type benchCall struct {
	options   bench.Options
	part      string
	patterns  []string
	benchstat string
	compare   string
}

func benchCommand(e *env) *cobra.Command {
	var cmd *cobra.Command
	call := benchCall{part: "packet"}
	cmd = verb("bench", "Measure the cost of a packet, a chain of veths, outages, or how soon a network forms, beside other routers",
		func(ctx context.Context, _ []string) error {
			if err := call.settle(e, cmd.Flags()); err != nil {
				return wrongCall{err}
			}
			return call.run(ctx, e)
		})
	cmd.Long = cmd.Short + ".\n\n" + caseList()
	flags := cmd.Flags()
	flags.Var(oneOf(&call.part, "packet", "chain", "gateway", "sealed", "outage", "join", "geocast", "all"), "part",
		"what to measure; outage and join take minutes if BIRD or babeld is installed")
	flags.IntVar(&call.options.Rounds, "rounds", 0,
		"samples of each figure (default 21 for packet, 9 for chain, gateway and sealed, 3 for join, 5 for the rest)")
	flags.StringVar(&call.options.Topology, "topology", "abilene", "the `TOPOLOGY` that join forms")
	flags.StringVar(&call.benchstat, "benchstat", "",
		"write every sample to this `FILE` in benchstat's format, or - for standard output")
	flags.StringArrayVar(&call.patterns, "case", nil,
		"time only the cases that match this shell `PATTERN`, and those that the table divides by; may be repeated")
	flags.StringVar(&call.compare, "compare", "",
		"set the cases beside those in this `FILE`, which an earlier --json or --benchstat has written")
	flags.StringVar(&call.options.Object, "object", "",
		"time the XDP program in this BPF object `FILE` too, as the case named object; it is never attached")
	return cmd
}

// settle checks the flags against each other, and chooses the cases.
func (c *benchCall) settle(e *env, flags *pflag.FlagSet) (err error) {
	if flags.Changed("rounds") && (c.options.Rounds < 1 || c.options.Rounds > 1000) {
		return errors.New("--rounds must be from 1 to 1000")
	}
	if c.benchstat == "-" && e.json {
		return errors.New("--json and --benchstat - cannot share standard output")
	}
	if c.benchstat == "-" && c.compare != "" {
		return errors.New("--compare and --benchstat - cannot share standard output")
	}
	for _, name := range []string{"case", "compare", "object"} {
		if flags.Changed(name) && flags.Lookup(name).Value.String() == "" {
			return fmt.Errorf("--%s needs a file's name", name)
		}
		if flags.Changed(name) && c.part != "packet" && c.part != "all" {
			return fmt.Errorf("--%s is for --part packet, not %s", name, c.part)
		}
	}
	forTable := !e.json && c.benchstat != "-"
	c.options.Cases, err = chooseCases(c.patterns, c.options.Object != "", forTable)
	return err
}

func (c *benchCall) run(ctx context.Context, e *env) error {
	earlier, err := c.readEarlier(ctx)
	if err != nil {
		return err
	}
	m, err := e.measure(ctx, c.part, c.options)
	if err != nil {
		return err
	}
	if c.benchstat == "-" {
		_, err := e.stdout.Write(m.benchstat())
		return err
	}
	summary := m.summary()
	if c.compare != "" {
		summary.Comparison = compareCases(earlier, summary.Cases)
	}
	if err = report(e, summary, summary.describe); err == nil && c.benchstat != "" {
		err = atomicfile.Write(c.benchstat, m.benchstat(), 0o644)
	}
	return err
}

func (c *benchCall) readEarlier(ctx context.Context) ([]benchCase, error) {
	if c.compare == "" {
		return nil, nil
	}
	data, err := readUntilInterrupted(ctx, c.compare, largestEarlier)
	if err != nil {
		return nil, fmt.Errorf("reading the earlier run: %w", err)
	}
	return parseEarlier(c.compare, data)
}

// readUntilInterrupted does not wait for a pipe's writer once ctx has ended.
func readUntilInterrupted(ctx context.Context, path string, limit int64) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = smallfile.ReadStream(path, limit)
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (e *env) measure(ctx context.Context, chosen string, options bench.Options) (m measurements, err error) {
	part := func(name string, measure func()) {
		if err == nil && (chosen == name || chosen == "all") {
			var finish func()
			options.Progress, finish = e.progress(name)
			measure()
			finish()
		}
	}
	part("packet", func() { m.cases, err = bench.PerPacket(ctx, options) })
	part("chain", func() { m.chains, err = bench.Chains(ctx, options) })
	part("gateway", func() { m.gateways, err = bench.Gateways(ctx, options) })
	part("sealed", func() { m.tunnels, err = bench.Tunnels(ctx, options) })
	part("outage", func() { m.outages, err = bench.Outages(ctx, options) })
	part("join", func() { m.formations, err = bench.Formations(ctx, options) })
	part("geocast", func() { m.repairs, err = bench.Repairs(ctx, options) })
	return m, err
}

func (m measurements) benchstat() (text []byte) {
	add := func(name string, samples bench.Samples, unit string) {
		for _, sample := range samples {
			text = fmt.Appendf(text, "Benchmark%s 1 %.2f %s\n", name, sample, unit)
		}
	}
	for _, c := range m.cases {
		add(packetBenchmark+c.Name, c.Nanoseconds, "ns/op")
	}
	for _, c := range m.chains {
		add("Chain/forwarder="+c.Name, c.PacketsPerSecond, "packets/s")
		add("Chain/forwarder="+c.Name, c.NanosecondsAHop, "ns/hop")
		add("Chain/forwarder="+c.Name, c.TCPBitsPerSecond, "tcp-bits/s")
	}
	for _, g := range m.gateways {
		add("Gateways/forwarder="+g.Name, g.Nanoseconds, "ns-added")
	}
	for _, t := range m.tunnels {
		add("Sealed/link="+t.Name, t.PacketsPerSecond, "packets/s")
		add("Sealed/link="+t.Name, t.TCPBitsPerSecond, "tcp-bits/s")
	}
	for _, o := range m.outages {
		add("Outage/router="+o.Name+"/event=cut", o.Cut, "lost")
		add("Outage/router="+o.Name+"/event=silent", o.Silent, "lost")
		add("Outage/router="+o.Name+"/event=heal", o.Heal, "lost")
	}
	for _, f := range m.formations {
		add("Join/router="+f.Name+"/event=settle", f.Settle, "s")
		add("Join/router="+f.Name+"/event=new-node", f.Join, "s")
	}
	for _, r := range m.repairs {
		add("GeocastRepair/event="+r.Name, r.Milliseconds, "ms")
		add("GeocastRepair/event="+r.Name, r.Duplicates, "duplicates")
	}
	return text
}
