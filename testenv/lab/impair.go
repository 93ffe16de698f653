package lab

import (
	"errors"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/fabric"
)

// An Impairment is what a link does to frames, each way. It needs no netem: the frames go
// through this process, which carries a few hundred Mbit/s.
type Impairment struct {
	Loss  float64       // the share that is lost, from 0 to 1
	Delay time.Duration // up to a second
	Rate  int64         // in bits a second, behind a queue of 200 ms; 0 for no limit
	MTU   int           // of a hop in the middle, which drops larger frames in silence; 0 for none
}

// Check says what is wrong with an impairment, if anything.
func (i Impairment) Check() error {
	switch inRange := i.Loss >= 0 && i.Loss <= 1; {
	case !inRange:
		return errors.New("the loss must be from 0 to 100%")
	case i.Delay < 0 || i.Delay > time.Second:
		return errors.New("the delay must be from 0 to 1s")
	case i.Rate < 0 || i.Rate > 0 && i.Rate < 100_000:
		return errors.New("the rate must be at least 100kbit, since the probes alone take most of that")
	case i.MTU < 0:
		return errors.New("the MTU must be a number of bytes")
	}
	return nil
}

// ImpairLink impairs every link between two nodes, in place of any silent failure or earlier
// impairment, until Heal. It does not wait for the nodes to notice.
func (l *Lab) ImpairLink(a, b string, how Impairment) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	if _, err := l.find(a); err != nil {
		return err
	}
	_, err := l.plan.Graph.FindPair(a, b)
	if err := errors.Join(err, how.Check()); err != nil {
		return err
	}
	for _, w := range l.wiring[l.plan] {
		if slices.Contains(w.nodes[:], a) && slices.Contains(w.nodes[:], b) {
			w.failure = 0
			w.impairment = &how
			err = errors.Join(err, w.Impair(fabric.Impairment(how)))
		}
	}
	return err
}

// impairAgain follows a change of the programs.
func (l *Lab) impairAgain() (err error) {
	for _, w := range l.wires {
		if w.impairment != nil {
			err = errors.Join(err, w.Impair(fabric.Impairment(*w.impairment)))
		}
	}
	return err
}
