package agent_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

// setWireGuard gives wg0 one peer, at 192.0.2.N, for all of IPv4.
func setWireGuard(own *ecdh.PrivateKey, theirs *ecdh.PublicKey, n byte) error {
	const port = 51820
	family, err := netlink.GenlFamilyGet(unix.WG_GENL_NAME)
	if err != nil {
		return err
	}
	endpoint := binary.BigEndian.AppendUint16(nl.Uint16Attr(unix.AF_INET), port)
	endpoint = append(append(endpoint, 192, 0, 2, n), make([]byte, 8)...)
	peers := nl.NewRtAttr(unix.WGDEVICE_A_PEERS|unix.NLA_F_NESTED, nil)
	peer := peers.AddRtAttr(unix.NLA_F_NESTED, nil)
	peer.AddRtAttr(unix.WGPEER_A_PUBLIC_KEY, theirs.Bytes())
	peer.AddRtAttr(unix.WGPEER_A_ENDPOINT, endpoint)
	allowed := peer.AddRtAttr(unix.WGPEER_A_ALLOWEDIPS|unix.NLA_F_NESTED, nil).AddRtAttr(unix.NLA_F_NESTED, nil)
	allowed.AddRtAttr(unix.WGALLOWEDIP_A_FAMILY, nl.Uint16Attr(unix.AF_INET))
	allowed.AddRtAttr(unix.WGALLOWEDIP_A_IPADDR, make([]byte, 4))
	allowed.AddRtAttr(unix.WGALLOWEDIP_A_CIDR_MASK, []byte{0})

	request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
	request.AddData(&nl.Genlmsg{Command: unix.WG_CMD_SET_DEVICE, Version: unix.WG_GENL_VERSION})
	request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_IFNAME, nl.ZeroTerminated("wg0")))
	request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_PRIVATE_KEY, own.Bytes()))
	request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_LISTEN_PORT, nl.Uint16Attr(port)))
	request.AddData(peers)
	_, err = request.Execute(unix.NETLINK_GENERIC, 0)
	return err
}

func TestALinkInsideTheKernelsWireGuard(t *testing.T) {
	f, hosts := newHosts(t, 2)
	w, err := f.Connect(hosts[0], hosts[1], 1700)
	fixture.Check(t, err)
	var keys [2]*ecdh.PrivateKey
	for side := range keys {
		keys[side], err = ecdh.X25519().GenerateKey(rand.Reader)
		fixture.Check(t, err)
	}
	inside := func(side int) netip.AddrPort { return netip.MustParseAddrPort(fmt.Sprintf("172.16.0.%d:7746", 1+side)) }
	var agents []*agent.Agent
	for side, h := range hosts {
		add(t, h, &netlink.Wireguard{LinkAttrs: netlink.LinkAttrs{Name: "wg0", MTU: 1600}})
		tunnel := fabric.End{Host: h, Interface: "wg0"}
		fixture.Check(t, w[side].AddAddress(netip.MustParsePrefix(fmt.Sprintf("192.0.2.%d/24", 1+side))))
		fixture.Check(t, tunnel.AddAddress(netip.PrefixFrom(inside(side).Addr(), 24)))
		fixture.Check(t, h.Do(func() error { return setWireGuard(keys[side], keys[1-side].PublicKey(), byte(2-side)) }))
		agents = append(agents, start(t, hosts, side, agent.Cable{Local: inside(side), Remote: inside(1 - side)}))
	}
	for _, a := range agents {
		fixture.Eventually(t, "the link is up", func() bool { return statusOf(t, a).Neighbours[0].Up })
	}
	talk(t, hosts)
	path := traffic.Path{From: hosts[0].Do, To: hosts[1].Do, Source: netip.MustParseAddrPort("100.64.0.1:9"), Destination: second}
	_, err = traffic.Transfer(t.Context(), path, func(sent int64) bool { return sent < 200_000 })
	fixture.Check(t, err)
}
