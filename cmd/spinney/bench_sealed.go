package main

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/testenv/bench"
)

// inXCrypto ends the name of a case in which x/crypto does another's sealing or opening.
const inXCrypto = "-xcrypto"

// describeCiphers says how many times as long a whole hop takes as x/crypto's cipher alone.
func (s benchSummary) describeCiphers(t *table) {
	first := true
	for _, c := range s.Cases {
		reference, found := caseNamed(s.Cases, c.Name+inXCrypto)
		if !found {
			continue
		}
		if first {
			t.row()
			t.row("SEALED HOP", "OF X/CRYPTO")
		}
		first = false
		t.row(c.Name, fmt.Sprintf("%.2f", c.Nanoseconds/reference.Nanoseconds))
	}
}

// A benchTunnel has no figures if it was not measured.
type benchTunnel struct {
	Name          string  `json:"name"`
	About         string  `json:"about"`
	Packets       float64 `json:"packets_per_second,omitempty"`
	PacketsSpread float64 `json:"packets_spread,omitempty"`
	TCP           float64 `json:"tcp_bits_per_second,omitempty"`
	TCPSpread     float64 `json:"tcp_spread,omitempty"`
}

func summaryOfTunnel(t bench.Tunnel) benchTunnel {
	summary := benchTunnel{Name: t.Name, About: t.About}
	if len(t.PacketsPerSecond) > 0 {
		summary.Packets = t.PacketsPerSecond.Median()
		summary.PacketsSpread = t.PacketsPerSecond.Spread()
		summary.TCP = t.TCPBitsPerSecond.Median()
		summary.TCPSpread = t.TCPBitsPerSecond.Spread()
	}
	return summary
}

func (s benchSummary) describeTunnels(t *table) {
	unit := slices.IndexFunc(s.Tunnels, func(t benchTunnel) bool { return t.Name == bench.WireGuard && t.Packets > 0 })
	for _, tunnel := range s.Tunnels {
		if tunnel.Packets == 0 {
			t.row(tunnel.Name, "-", "-", "-", tunnel.About)
			continue
		}
		ratio := "-"
		if unit >= 0 {
			ratio = fmt.Sprintf("%.2f", tunnel.Packets/s.Tunnels[unit].Packets)
		}
		packets := withSpread("%.0f", tunnel.Packets/1e3, tunnel.PacketsSpread)
		tcp := withSpread("%.2f", tunnel.TCP/1e9, tunnel.TCPSpread)
		t.row(tunnel.Name, packets, ratio, tcp, tunnel.About)
	}
}
