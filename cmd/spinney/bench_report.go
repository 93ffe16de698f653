package main

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/testenv/bench"
)

// A benchSummary holds medians. A spread is half the distance between the
// quartiles, as a share of the median.
type benchSummary struct {
	Cases      []benchCase      `json:"cases,omitempty"`
	Comparison []comparison     `json:"comparison,omitempty"`
	Chains     []benchChain     `json:"chains,omitempty"`
	Gateways   []benchGateway   `json:"gateways,omitempty"`
	Tunnels    []benchTunnel    `json:"sealed,omitempty"`
	Outages    []benchOutage    `json:"outages,omitempty"`
	Formations []benchFormation `json:"formations,omitempty"`
	Repairs    []benchRepair    `json:"geocast_repairs,omitempty"`
}

type benchCase struct {
	Name        string         `json:"name"`
	About       string         `json:"about"`
	Nanoseconds float64        `json:"ns_per_packet"`
	Spread      float64        `json:"spread"`
	Samples     bench.Samples  `json:"samples_ns"`
	CPUs        []int          `json:"cpus"`
	Siblings    bool           `json:"sibling_cpus,omitempty"`
	Verdicts    map[string]int `json:"verdicts,omitempty"`
}

func summaryOfCase(c bench.Case) benchCase {
	return benchCase{
		Name:        c.Name,
		About:       c.About,
		Nanoseconds: c.Nanoseconds.Median(),
		Spread:      c.Nanoseconds.Spread(),
		Samples:     c.Nanoseconds,
		CPUs:        c.CPUs,
		Siblings:    c.Siblings,
		Verdicts:    c.Verdicts,
	}
}

func caseNamed(cases []benchCase, name string) (c benchCase, found bool) {
	at := slices.IndexFunc(cases, func(c benchCase) bool { return c.Name == name })
	if at < 0 {
		return c, false
	}
	return cases[at], true
}

type benchChain struct {
	Name          string  `json:"name"`
	About         string  `json:"about"`
	Packets       float64 `json:"packets_per_second"`
	PacketsSpread float64 `json:"packets_spread"`
	Hop           float64 `json:"ns_per_hop"`
	HopSpread     float64 `json:"hop_spread"`
	TCP           float64 `json:"tcp_bits_per_second"`
	TCPSpread     float64 `json:"tcp_spread"`
}

type benchGateway struct {
	Name        string  `json:"name"`
	About       string  `json:"about"`
	Added       float64 `json:"ns_added"`
	Spread      float64 `json:"spread"`
	KernelShare float64 `json:"kernel_share"`
}

type benchOutage struct {
	Name   string `json:"name"`
	About  string `json:"about"`
	Cut    *loss  `json:"cut"` // null if the router is not installed
	Silent *loss  `json:"silent"`
	Heal   *loss  `json:"heal"`
}

type benchFormation struct {
	Name   string `json:"name"`
	About  string `json:"about"`
	Settle *loss  `json:"settle_seconds"` // null if the router is not installed
	Join   *loss  `json:"new_node_seconds"`
}

type benchRepair struct {
	Name         string `json:"name"`
	Milliseconds *loss  `json:"ms"`
	Duplicates   *loss  `json:"duplicates"`
}

type loss struct {
	Median float64 `json:"median"`
	Most   float64 `json:"most"`
}

func lossOf(samples bench.Samples) *loss {
	if len(samples) == 0 {
		return nil
	}
	return &loss{samples.Median(), slices.Max(samples)}
}

func (l *loss) String() string {
	if l == nil {
		return "-"
	}
	return fmt.Sprintf("%.5g (%.5g)", l.Median, l.Most)
}

func (m measurements) summary() (s benchSummary) {
	for _, c := range m.cases {
		s.Cases = append(s.Cases, summaryOfCase(c))
	}
	for _, c := range m.chains {
		s.Chains = append(s.Chains, benchChain{
			c.Name, c.About, c.PacketsPerSecond.Median(), c.PacketsPerSecond.Spread(),
			c.NanosecondsAHop.Median(), c.NanosecondsAHop.Spread(), c.TCPBitsPerSecond.Median(), c.TCPBitsPerSecond.Spread(),
		})
	}
	for _, g := range m.gateways {
		s.Gateways = append(s.Gateways,
			benchGateway{g.Name, g.About, g.Nanoseconds.Median(), g.Nanoseconds.Spread(), g.KernelShare})
	}
	for _, t := range m.tunnels {
		s.Tunnels = append(s.Tunnels, summaryOfTunnel(t))
	}
	for _, o := range m.outages {
		s.Outages = append(s.Outages, benchOutage{o.Name, o.About, lossOf(o.Cut), lossOf(o.Silent), lossOf(o.Heal)})
	}
	for _, f := range m.formations {
		s.Formations = append(s.Formations, benchFormation{f.Name, f.About, lossOf(f.Settle), lossOf(f.Join)})
	}
	for _, r := range m.repairs {
		s.Repairs = append(s.Repairs, benchRepair{r.Name, lossOf(r.Milliseconds), lossOf(r.Duplicates)})
	}
	return s
}

func withSpread(format string, median, spread float64) string {
	return fmt.Sprintf(format+" ±%.0f%%", median, 100*spread)
}

func (s benchSummary) describe(t *table) {
	first := true
	heading := func(cells ...any) {
		if !first {
			t.row()
		}
		first = false
		t.row(cells...)
	}
	if unit, found := caseNamed(s.Cases, unitCase); found {
		heading("CASE", "NS A PACKET", "OF FIB4", "WHAT IS TIMED")
		for _, c := range s.Cases {
			ratio := fmt.Sprintf("%5.2f", c.Nanoseconds/unit.Nanoseconds)
			t.row(c.Name, withSpread("%6.1f", c.Nanoseconds, c.Spread), ratio, c.About)
		}
		s.describeVerdicts(t)
		s.describeGains(t)
		s.describeCiphers(t)
		s.describeComparison(t)
	}
	for i, c := range s.Chains {
		if i == 0 {
			heading("8 VETH HOPS", "MPACKETS/S", "NS A HOP", "TCP GBIT/S", "FORWARDING")
		}
		packets := withSpread("%.2f", c.Packets/1e6, c.PacketsSpread)
		hop := withSpread("%.1f", c.Hop, c.HopSpread)
		tcp := withSpread("%.2f", c.TCP/1e9, c.TCPSpread)
		t.row(c.Name, packets, hop, tcp, c.About)
	}
	for i, g := range s.Gateways {
		if i == 0 {
			heading("LAN TO LAN, 3 ROUTERS", "NS ADDED", "HOPS BY A KERNEL", "FORWARDING")
		}
		t.row(g.Name, withSpread("%.0f", g.Added, g.Spread), fmt.Sprintf("%.2f%%", 100*g.KernelShare), g.About)
	}
	if len(s.Tunnels) > 0 {
		heading("ONE UDP LINK", "KPACKETS/S", "OF WIREGUARD-GO", "TCP GBIT/S", "CARRIED BY")
		s.describeTunnels(t)
	}
	for i, o := range s.Outages {
		if i == 0 {
			heading("LOST AT 1 KHZ: MEDIAN (MOST)", "LINK SET DOWN", "SILENT FAILURE", "HEALING", "TIMERS")
		}
		t.row(o.Name, o.Cut, o.Silent, o.Heal, o.About)
	}
	for i, f := range s.Formations {
		if i == 0 {
			heading("SECONDS: MEDIAN (MOST)", "TO SETTLE", "TO REACH A NEW NODE", "TIMERS")
		}
		t.row(f.Name, f.Settle, f.Join, f.About)
	}
	for i, r := range s.Repairs {
		if i == 0 {
			heading("GEOCAST: MEDIAN (MOST)", "MS TO FULL DELIVERY", "DUPLICATES")
		}
		t.row(r.Name, r.Milliseconds, r.Duplicates)
	}
}
