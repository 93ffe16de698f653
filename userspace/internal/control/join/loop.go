package join

import (
	"errors"
	"fmt"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
)

const (
	housekeeping = time.Second
	// mostAtOnce is how many requests share one write to the disk, and one to the kernel.
	mostAtOnce = 64
	// stuckAfter is how long Status and a handshake wait for the loop.
	stuckAfter = 5 * time.Second
)

var errStopping = errors.New("this agent stops")

// do has the loop call a function, and returns once it has.
func (m *Member) do(request func()) error { return m.doBy(nil, request) }

// doSoon gives up if the loop is stuck, so that those who ask again and again do not pile up.
func (m *Member) doSoon(request func()) error { return m.doBy(time.After(stuckAfter), request) }

func (m *Member) doBy(deadline <-chan time.Time, request func()) error {
	done := make(chan struct{})
	serve := func() {
		request()
		close(done)
	}
	select {
	case m.requests <- serve:
		<-done
		return nil
	case <-m.ctx.Done():
		return errStopping
	case <-deadline:
		if what := m.waitsFor.Load(); what != nil {
			return fmt.Errorf("the agent of %q is stuck, and waits for %s", m.Name, *what)
		}
		return fmt.Errorf("the agent of %q is stuck", m.Name)
	}
}

// waitFor notes what the loop may get stuck on.
func (m *Member) waitFor(what string) (done func()) {
	m.waitsFor.Store(&what)
	return func() { m.waitsFor.Store(nil) }
}

func (m *Member) loop() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	ticker := time.NewTicker(housekeeping)
	defer ticker.Stop()
	for {
		var request func()
		select {
		case <-m.ctx.Done():
			return
		case <-timer.C:
		case e := <-m.kernel.Events():
			m.hear(e)
		case addr := <-m.calls:
			m.noteCaller(addr)
		case <-ticker.C:
			request = m.keepHouse
		case request = <-m.requests:
		}
		next := m.step(request)
		for served := 1; served < mostAtOnce && m.takeWaiting(&request); served++ {
			next = m.step(request)
		}
		m.commit()
		timer.Reset(next - m.now())
	}
}

func (m *Member) takeWaiting(request *func()) bool {
	select {
	case *request = <-m.requests:
		return true
	default:
		return false
	}
}

// step hears the kernel's news first, so that no message is judged by a link state that is out of date.
func (m *Member) step(request func()) (next time.Duration) {
	select {
	case e := <-m.kernel.Events():
		m.hear(e)
	default:
	}
	if request != nil {
		request()
	}
	next = min(m.mesh.Poll(m.now()), m.tendDirect())
	if offer := m.direct.Offer(); !offer.Equal(m.mesh.Offer()) {
		m.mesh.SetOffer(offer)
		next = min(next, m.mesh.Poll(m.now()))
	}
	return min(next, m.tendSeals())
}

func (m *Member) hear(e node.Event) {
	if e.Interfaces {
		m.followInterfaces()
		m.followLANs()
	}
	if e.Dead != nil {
		m.mesh.SetDead(e.Dead)
	}
	if e.Links != nil {
		m.followLinks(e.Links)
		m.mesh.Poll(m.now())
	}
	for _, a := range e.Advertisements {
		if l := m.links[a.Link]; l != nil && l.channel != nil {
			l.channel.Send(append([]byte{forGeocast}, a.Frame...))
		}
	}
}

func (m *Member) keepHouse() {
	m.tendLinks()
	m.forgetOldCallers()
	m.followCosts()
	m.watchSources()
	m.storeRevocations() // if that has failed
	m.followPlaces()
	m.storeSeen()
	m.pending.save = m.pending.save || m.unsaved != nil
	m.logWarnings()
}
