package bpf

import "structs"

// These are layouts that the programs no longer have, for the Go that still names them.

// A Prefix was a key of the kernel's own trie.
type Prefix = xdpPrefix

type xdpPrefix struct {
	_       structs.HostLayout
	Bits    uint32
	Address Address
}

// A GeocastTable was what a GeocastBank is now.
type GeocastTable = xdpGeocastTable

type xdpGeocastTable struct {
	_         structs.HostLayout
	Sources   uint32
	Coverages uint32
	Source    [MaxRouters]Source
	Coverage  [MaxRouters]Coverage
}
