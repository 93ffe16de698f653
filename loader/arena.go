package loader

import (
	"unsafe"

	"github.com/spinney-net/spinney/bpf"
)

const (
	rootBlocks = 2
	// putBlocks is the most that one prefix takes: a table for each later byte, and room for lone prefixes.
	putBlocks = 16
)

// A block is a table, or room for lone prefixes.
type block [bpf.TrieFanout]uint32

// An arena hands out the memory of a trie. It names a table or a lone prefix by its entry.
type arena struct {
	chunks [][]block
	used   int // of their blocks, ever

	freeTables, freeLones []uint32
	retired               []uint32 // that a program may still be reading
}

func (a *arena) block(number uint32) *block {
	return &a.chunks[int(number)/bpf.TrieChunk][int(number)%bpf.TrieChunk]
}

func (a *arena) blocks() int { return len(a.chunks) * bpf.TrieChunk }

func (a *arena) table(entry uint32) *block { return a.block(entry &^ bpf.TrieTable) }

func (a *arena) lone(entry uint32) *bpf.Lone {
	number := entry &^ bpf.TrieLone
	lones := (*[bpf.TrieLones]bpf.Lone)(unsafe.Pointer(a.block(number >> bpf.TrieLoneBits)))
	return &lones[number%(1<<bpf.TrieLoneBits)]
}

// hasRoom reports whether any one prefix will fit.
func (a *arena) hasRoom() bool {
	return a.blocks()-a.used+len(a.freeTables) >= putBlocks
}

func (a *arena) newBlock() uint32 {
	if len(a.freeTables) > 0 {
		return pop(&a.freeTables) &^ bpf.TrieTable
	}
	a.used++
	return uint32(a.used - 1)
}

func (a *arena) newTable(leaf uint32) uint32 {
	number := a.newBlock()
	table := a.block(number)
	for i := range table {
		table[i] = leaf
	}
	return bpf.TrieTable | number
}

func (a *arena) newLone() uint32 {
	if len(a.freeLones) == 0 {
		number := a.newBlock()
		for place := range uint32(bpf.TrieLones) {
			a.freeLones = append(a.freeLones, bpf.TrieLone|number<<bpf.TrieLoneBits|place)
		}
	}
	return pop(&a.freeLones)
}

func pop(list *[]uint32) uint32 {
	last := (*list)[len(*list)-1]
	*list = (*list)[:len(*list)-1]
	return last
}

func (a *arena) retire(entry uint32) { a.retired = append(a.retired, entry) }

// retiredBlocks is about how much reclaim would give back.
func (a *arena) retiredBlocks() int {
	lones := 0
	for _, entry := range a.retired {
		if isLone(entry) {
			lones++
		}
	}
	return len(a.retired) - lones + lones/bpf.TrieLones
}

// reclaim frees what has been retired. No program may be reading that any more.
func (a *arena) reclaim() {
	for _, entry := range a.retired {
		if isTable(entry) {
			a.freeTables = append(a.freeTables, entry)
		} else {
			a.freeLones = append(a.freeLones, entry)
		}
	}
	a.retired = nil
}
