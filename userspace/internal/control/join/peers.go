package join

import (
	"context"
	"errors"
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
		_ = m.do(func() { // or ctx has ended
			if m.unresolved[peer] = err; err == nil {
				m.setPeer(peer, addrs, port)
			}
		})
		if err != nil {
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

func (m *Member) targetsAt(peer, uplink string) (targets []channel.Target) {
	for _, address := range m.peers[peer] {
		targets = append(targets, channel.Target{Uplink: uplink, Path: channel.Path{Remote: address}})
	}
	return targets
}

// soughtAs returns the --peer that a channel leads to, even if its address has changed since, or "".
func (m *Member) soughtAs(c *channel.Channel) string {
	if !c.Path.IsUDP() || !slices.Contains(m.callsBy(), c.Mine.Interface) {
		return ""
	}
	// A peer that does not listen calls the usual port from one of its own.
	hasCalled := !m.Listen.IsValid() && c.Path.Local.Port() == channel.DefaultPort
	leadsThere := func(address netip.AddrPort) bool {
		return address == c.Path.Remote || hasCalled && address.Addr() == c.Path.Remote.Addr()
	}
	for _, peer := range m.Peers {
		if slices.ContainsFunc(m.peers[peer], leadsThere) {
			return peer
		}
	}
	if l := m.links[linkID(c)]; l != nil && slices.Contains(m.Peers, l.Sought) {
		return l.Sought
	}
	return ""
}

// unanswered says which peers and uplinks have no link, and why.
func (m *Member) unanswered() (troubles []string) {
	for _, uplink := range m.callsBy() {
		if index, i := m.interfaces.named(uplink); uplink != "" && index == 0 {
			troubles = append(troubles, fmt.Sprintf("the uplink %s is not there yet", uplink))
			continue
		} else if uplink != "" && !i.Carrier {
			troubles = append(troubles, fmt.Sprintf("the uplink %s is down, or has no carrier", uplink))
			continue
		}
		for _, peer := range m.Peers {
			if trouble := m.troubleWith(peer, uplink); trouble != "" && !slices.Contains(troubles, trouble) {
				troubles = append(troubles, trouble)
			}
		}
	}
	return troubles
}

// troubleWith blames the far end only if this host has been able to send to it.
func (m *Member) troubleWith(peer, uplink string) string {
	if slices.ContainsFunc(m.inOrder(), func(l *link) bool { return l.Sought == peer && l.Uplink == uplink }) {
		return ""
	}
	if len(m.peers[peer]) == 0 {
		cause := "no answer has come yet"
		if failure, ok := errors.AsType[*net.DNSError](m.unresolved[peer]); ok {
			cause = failure.Err
		}
		return fmt.Sprintf("this host cannot look up the peer %s: %s", peer, cause)
	}
	by := ""
	if uplink != "" {
		by = " by the uplink " + uplink
	}
	var obstacle error
	for _, target := range m.targetsAt(peer, uplink) {
		if obstacle = m.endpoint.Obstacle(target); obstacle == nil {
			break
		}
	}
	switch {
	case errors.Is(obstacle, channel.ErrInside):
		return fmt.Sprintf("this host's route to the peer %s leads through Spinney itself; give it one outside", peer)
	case obstacle != nil:
		return fmt.Sprintf("this host has no route to the peer %s%s", peer, by)
	case slices.ContainsFunc(m.inOrder(), func(l *link) bool { return l.Sought == peer && !l.isDown() }):
		return fmt.Sprintf("the peer %s has not answered%s, though it has by another", peer, by)
	}
	return fmt.Sprintf("the peer %s has not answered%s; it needs --listen, this key, and that UDP port open", peer, by)
}
