package interpreter

// A Trace is all that a run's timing could depend on, in order.
type Trace []Event

// An Event is one thing that a run did.
type Event struct {
	Kind  Kind
	Value uint64
}

// A Kind says what an event's value is.
type Kind uint8

// The kinds of event.
const (
	Instruction Kind = iota // its index in the program
	Address                 // that was read or written
	Size                    // of that access
	Operand                 // of a division, or a byte of a map's key
)

// Diverges returns the index of the last instruction that both runs reached alike, if they differ after it.
func (t Trace) Diverges(other Trace) (instruction int, differ bool) {
	for i, event := range t {
		if i == len(other) || event != other[i] {
			return instruction, true
		}
		if event.Kind == Instruction {
			instruction = int(event.Value)
		}
	}
	return instruction, len(t) != len(other)
}

func (m *Machine) record(kind Kind, value uint64) {
	m.trace = append(m.trace, Event{kind, value})
}
