package topo

import "iter"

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

// An edgeList grows in chunks. One slice would take five times its size in all,
// on the way to refusing a file that is too large.
type edgeList struct {
	chunks [][]edge
	count  int
}

func (l *edgeList) add(e edge) {
	const chunk = 4096
	if l.count%chunk == 0 {
		l.chunks = append(l.chunks, make([]edge, 0, min(chunk, l.count)))
	}
	l.chunks[l.count/chunk] = append(l.chunks[l.count/chunk], e)
	l.count++
}

func (l *edgeList) all() iter.Seq[edge] {
	return func(yield func(edge) bool) {
		for i := range l.count {
			if chunk := len(l.chunks[0]); !yield(l.chunks[i/chunk][i%chunk]) {
				return
			}
		}
	}
}
