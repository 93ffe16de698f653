package model

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/wire"
)

// spread gives a flow this node's own bits.
func (n *Node) spread(h *wire.Header) uint64 { return lots.Lot(uint32(h.Flow), n.Salt) }

// placeAmong picks one of a group.
func placeAmong(spread uint64, size int) int { return int(spread>>48) * size >> 16 }

// shareOf picks one of a bundle's shares.
func shareOf(spread uint64) int { return int(spread>>40) % (1 << bpf.MaxShareBits) }
