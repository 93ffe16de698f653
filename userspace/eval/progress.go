package eval

// A progress is told how much of some work is done.
type progress func(done, total int)

// part returns the progress of one of some equal parts of the work. The whole's may be nil.
func (whole progress) part(index, parts int) progress {
	const steps = 1000
	return func(done, total int) {
		if whole != nil {
			whole(index*steps+done*steps/total, parts*steps)
		}
	}
}
