package edge

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// audit lists what others have changed of the settings that were applied.
func (e *Edge) audit() (faults []string, err error) {
	host := e.host.Attrs()
	peer := e.Peer.Link.Attrs()
	offloads := nic.Features(HostInterface)
	wrongOffloads := offloads["tx-checksum-ip-generic"] || !offloads["rx-gro"]
	for fault, found := range map[string]bool{
		HostInterface + " was set down":          !nic.IsSetUp(host),
		PeerInterface + " was set down":          !nic.IsSetUp(peer),
		"the MTU was changed":                    host.MTU != e.applied.MTU || peer.MTU != max(e.applied.MTU, peerMTU),
		"the MAC address was changed":            !bytes.Equal(host.HardwareAddr, pairMAC(1)),
		"ARP was turned on":                      host.RawFlags&unix.IFF_NOARP == 0,
		"it was made a port of a bridge or bond": host.MasterIndex != 0 || peer.MasterIndex != 0,
		"its offloads were changed":              len(offloads) > 0 && wrongOffloads,
	} {
		if found {
			faults = append(faults, fault)
		}
	}
	slices.Sort(faults)
	missing, err := e.missing()
	return append(faults, missing...), err
}

func (e *Edge) missing() (faults []string, err error) {
	addrs, err := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(e.host, netlink.FAMILY_ALL) })
	for _, own := range []netip.Addr{e.applied.IPv4, e.applied.IPv6} {
		present := slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return a.IP.Equal(own.AsSlice()) })
		if !present && (own.Is4() || !e.noIPv6) {
			faults = append(faults, fmt.Sprintf("the address %s was removed", own))
		}
	}
	return faults, err
}

var tailscalePool = netip.MustParsePrefix("100.64.0.0/10")

func (e *Edge) checkTailscale(s Settings) {
	if e.warned || !tailscalePool.Contains(s.IPv4) {
		return
	}
	if _, err := netlink.LinkByName("tailscale0"); err == nil {
		e.warned = true
		e.log.Warn("Tailscale's firewall rule drops what comes from 100.64.0.0/10 on other interfaces; choose another pool", "address", s.IPv4)
	}
}
