package embed

// An orderedList takes insertions anywhere, and compares any two elements at
// once. It is Dietz and Sleator's circular list of tags (1987), whose insertions
// take logarithmic time on average.
type orderedList struct {
	head int // comes before all elements
	next []int
	tags []uint64
}

// newOrderedList makes an empty list for elements from 0 to size-1.
func newOrderedList(size int) *orderedList {
	l := &orderedList{head: size, next: make([]int, size+1), tags: make([]uint64, size+1)}
	l.next[l.head] = l.head
	return l
}

func (l *orderedList) before(a, b int) bool {
	return l.tags[a]-l.tags[l.head] < l.tags[b]-l.tags[l.head]
}

func (l *orderedList) insertAfter(old, element int) {
	// Measured from old, old itself lies once round the circle.
	gapTo := func(e int) uint64 { return l.tags[e] - l.tags[old] - 1 }

	// Spread out the fewest followers that have room to spare.
	count := uint64(1)
	end := l.next[old]
	for ; gapTo(end) <= count*count; end = l.next[end] {
		count++
	}
	step := gapTo(end) / (count + 1)
	l.next[element] = l.next[old]
	l.next[old] = element
	tag := l.tags[old]
	for range count {
		tag += step
		l.tags[element] = tag
		element = l.next[element]
	}
}
