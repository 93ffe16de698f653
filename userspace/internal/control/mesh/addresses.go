package mesh

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
)

// Pools are where a network's addresses come from. An address follows from a node's name.
type Pools struct {
	IPv4 netip.Prefix // from /8 to /28
	IPv6 netip.Prefix // a /64
}

// IPv6For returns the address of a name. With 64 bits, no two names clash.
func (p Pools) IPv6For(name string) netip.Addr {
	sum := sha256.Sum256([]byte(name))
	addr := p.IPv6.Addr().As16()
	copy(addr[8:], sum[8:16])
	return netip.AddrFrom16(addr)
}

// IPv4For returns the address that a name has, unless another had it first.
func (p Pools) IPv4For(name string) netip.Addr {
	sum := sha256.Sum256([]byte(name))
	return p.usableFrom(binary.BigEndian.Uint32(sum[:]))
}

func (p Pools) size() uint32 { return 1 << (32 - p.IPv4.Bits()) }

// capacity is the number of addresses that usableFrom can return.
func (p Pools) capacity() int { return int(p.size() - 2*max(1, p.size()/256)) }

// usableFrom returns the first address from an offset in the pool that does not look like
// that of a network or a broadcast.
func (p Pools) usableFrom(offset uint32) netip.Addr {
	low := min(p.size(), 256) - 1
	for offset&low == 0 || offset&low == low {
		offset++
	}
	var addr [4]byte
	binary.BigEndian.PutUint32(addr[:], numberOf(p.IPv4.Addr())+offset%p.size())
	return netip.AddrFrom4(addr)
}

func numberOf(addr netip.Addr) uint32 { return binary.BigEndian.Uint32(addr.AsSlice()) }

// settle leaves each address with the first member that wants it, and moves any other
// to the next that is free. An absent member sends nothing, so its address can clash.
func (p Pools) settle(members []*Member) {
	taken := map[netip.Addr]bool{}
	var moved []*Member
	for _, m := range members {
		switch {
		case m.Absence != Present:
		case taken[m.IPv4] || !p.IPv4.Contains(m.IPv4):
			moved = append(moved, m)
		default:
			taken[m.IPv4] = true
		}
	}
	for _, m := range moved {
		m.IPv4 = p.IPv4For(m.Name)
		for taken[m.IPv4] {
			m.IPv4 = p.usableFrom(numberOf(m.IPv4) + 1)
		}
		taken[m.IPv4] = true
	}
}
