package join

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/channel"
)

// A peer's name is looked up again this often, and sooner after a failure.
const (
	lookUpEvery = 30 * time.Second
	lookUpRetry = 2 * time.Second
)

func splitPeer(peer string) (host string, port uint16, err error) {
	if addr, err := netip.ParseAddr(strings.Trim(peer, "[]")); err == nil {
		return addr.String(), channel.DefaultPort, nil
	}
	host = peer
	number := uint64(channel.DefaultPort)
	if strings.Contains(peer, ":") {
		var digits string
		if host, digits, err = net.SplitHostPort(peer); err == nil {
			number, err = strconv.ParseUint(digits, 10, 16)
		}
	}
	_, notAddress := netip.ParseAddr(host)
	if err != nil || number == 0 || notAddress != nil && !isHostName(host) {
		return "", 0, fmt.Errorf("the peer %q is not HOST or HOST:PORT", peer)
	}
	return host, uint16(number), nil
}

func isHostName(name string) bool {
	const digits, letters = "0123456789.", "abcdefghijklmnopqrstuvwxyz-_"
	return strings.Trim(name, digits) != "" && strings.Trim(strings.ToLower(name), digits+letters) == ""
}

func literalPeers(peers []string) map[string][]netip.AddrPort {
	resolved := map[string][]netip.AddrPort{}
	for _, peer := range peers {
		host, port, _ := splitPeer(peer) // Check has refused a bad one
		if addr, err := netip.ParseAddr(host); err == nil {
			resolved[peer] = []netip.AddrPort{netip.AddrPortFrom(addr.Unmap(), port)}
		}
	}
	return resolved
}

// resolvePeers follows those that were given by name.
func (m *Member) resolvePeers() {
	literal := literalPeers(m.Peers)
	for _, peer := range m.Peers {
		if literal[peer] == nil {
			m.running.Go(func() { m.followPeer(m.ctx, peer) })
		}
	}
}

func (m *Member) followPeer(ctx context.Context, peer string) {
	host, port, _ := splitPeer(peer)
	for failing := false; ; {
		pause := lookUpEvery
		addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err == nil {
			_ = m.do(func() { m.setPeer(peer, addrs, port) }) // or ctx has ended
		} else {
			pause = lookUpRetry
		}
		if err != nil && !failing && ctx.Err() == nil {
			m.log.Warn("cannot look a peer up", "peer", peer, "error", err)
		}
		failing = err != nil
		if !sleep(ctx, pause) {
			return
		}
	}
}

func (m *Member) setPeer(peer string, addrs []netip.Addr, port uint16) {
	const most = 8
	m.peers[peer] = nil
	for _, addr := range addrs[:min(len(addrs), most)] {
		m.peers[peer] = append(m.peers[peer], netip.AddrPortFrom(addr.Unmap(), port))
	}
	m.pending.apply = true
	m.pending.seek = true
}

// soughtAs returns the --peer that a channel leads to, even if its address has changed since, or "".
func (m *Member) soughtAs(c *channel.Channel) string {
	for _, peer := range m.Peers {
		if slices.Contains(m.peers[peer], c.Path.Remote) {
			return peer
		}
	}
	if l := m.links[linkID(c)]; l != nil && slices.Contains(m.Peers, l.Sought) {
		return l.Sought
	}
	return ""
}

// unanswered lists the peers that have no link.
func (m *Member) unanswered() (troubles []string) {
	for _, peer := range m.Peers {
		if !slices.ContainsFunc(m.inOrder(), func(l *link) bool { return l.Sought == peer }) {
			troubles = append(troubles,
				fmt.Sprintf("the peer %s has not answered; it needs --listen, this key, and that UDP port open", peer))
		}
	}
	return troubles
}
