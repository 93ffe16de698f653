package topo

import (
	"encoding/binary"
	"iter"
	"math"
	"math/bits"
)

// An edge is a link as a file has it, between IDs that may be declared later.
type edge struct {
	from, to string
	line     int
	ends     *[2]End
	cost     float64
}

// endsOf keeps the names of two ports, if both could be Linux interfaces.
func endsOf(a, b string) *[2]End {
	if CheckInterfaceName(a) != nil || CheckInterfaceName(b) != nil {
		return nil
	}
	return &[2]End{{Interface: a}, {Interface: b}}
}

// An edgeList is packed, so that a file with too many links has taken little memory by the
// time that it is refused. An end is the number of a node that was declared before, or else its id.
type edgeList struct {
	chunks [][]byte
	ends   []*[2]End
	count  int
}

const chunkSize = 256 << 10

func (d *draft) pack(e edge) {
	l := &d.edges
	if len(l.chunks) == 0 || len(l.chunks[len(l.chunks)-1]) > chunkSize-maxRow {
		l.chunks = append(l.chunks, make([]byte, 0, min(chunkSize, 64*l.count)))
	}
	packed := l.chunks[len(l.chunks)-1]
	for _, id := range []string{e.from, e.to} {
		if n, known := d.byID[id]; known {
			packed = binary.AppendVarint(packed, int64(n))
		} else {
			packed = append(binary.AppendVarint(packed, int64(-1-len(id))), id...)
		}
	}
	ends := 0
	if e.ends != nil {
		l.ends = append(l.ends, e.ends)
		ends = len(l.ends)
	}
	// Backwards, a round cost is a small number.
	for _, number := range []uint64{uint64(e.line), uint64(ends), bits.ReverseBytes64(math.Float64bits(e.cost))} {
		packed = binary.AppendUvarint(packed, number)
	}
	l.chunks[len(l.chunks)-1] = packed
	l.count++
}

func (d *draft) allEdges() iter.Seq[edge] {
	return func(yield func(edge) bool) {
		for _, packed := range d.edges.chunks {
			for u := (unpacker{packed}); len(u.rest) > 0; {
				if !yield(u.edge(d)) {
					return
				}
			}
		}
	}
}

type unpacker struct{ rest []byte }

func (u *unpacker) edge(d *draft) (e edge) {
	e.from = u.id(d)
	e.to = u.id(d)
	e.line = int(u.number())
	if ends := u.number(); ends > 0 {
		e.ends = d.edges.ends[ends-1]
	}
	e.cost = math.Float64frombits(bits.ReverseBytes64(u.number()))
	return e
}

func (u *unpacker) number() uint64 {
	number, size := binary.Uvarint(u.rest)
	u.rest = u.rest[size:]
	return number
}

func (u *unpacker) id(d *draft) string {
	n, size := binary.Varint(u.rest)
	u.rest = u.rest[size:]
	if n >= 0 {
		return d.nodes[n].id
	}
	id := string(u.rest[:-1-n])
	u.rest = u.rest[len(id):]
	return id
}
