package interpreter

import "slices"

const (
	room        = 256 // before the frame, and after it
	leastFrame  = 14
	contextSize = 24 // struct xdp_md, which starts with the frame's two ends
)

func (m *Machine) receive(frame []byte) {
	m.regions[frameRegion] = slices.Concat(make([]byte, room), frame, make([]byte, room))
	m.regions[contextRegion] = make([]byte, contextSize)
	first := start(frameRegion) + room
	m.setEnds(first, first+uint64(len(frame)))
}

func (m *Machine) ends() (first, end uint64) {
	context := m.regions[contextRegion]
	return load(context[:4]), load(context[4:8])
}

func (m *Machine) setEnds(first, end uint64) {
	context := m.regions[contextRegion]
	store(context[:4], first)
	store(context[4:8], end)
}

func (m *Machine) frame() []byte {
	first, end := m.ends()
	return m.regions[frameRegion][first-start(frameRegion) : end-start(frameRegion)]
}

func getBuffLen(m *Machine, _ Arguments) uint64 { return uint64(len(m.frame())) }

func loadBytes(m *Machine, a Arguments) uint64 {
	return m.withBytes(a, func(frame, buffer []byte) { copy(buffer, frame) })
}

func storeBytes(m *Machine, a Arguments) uint64 {
	return m.withBytes(a, func(frame, buffer []byte) { copy(frame, buffer) })
}

func (m *Machine) withBytes(a Arguments, use func(frame, buffer []byte)) uint64 {
	first, end := m.ends()
	from, size := first+uint64(uint32(a[1])), uint32(a[3])
	if from+uint64(size) > end {
		return refused
	}
	use(m.Memory(from, size), m.Memory(a[2], size))
	return 0
}

func adjustHead(m *Machine, a Arguments) uint64 {
	first, end := m.ends()
	return m.adjust(first+uint64(int32(a[1])), end)
}

func adjustTail(m *Machine, a Arguments) uint64 {
	first, end := m.ends()
	return m.adjust(first, end+uint64(int32(a[1])))
}

func (m *Machine) adjust(first, end uint64) uint64 {
	buffer := start(frameRegion)
	if first < buffer || first > end || end-first < leastFrame || end > buffer+uint64(len(m.regions[frameRegion])) {
		return refused
	}
	m.record(Operand, first)
	m.record(Operand, end)
	m.setEnds(first, end)
	return 0
}
