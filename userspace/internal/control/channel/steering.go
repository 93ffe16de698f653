package channel

import (
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
)

// Why a datagram cannot leave, besides underlay.ErrNoRoute.
var (
	ErrNoUplink = errors.New("the uplink is not there")
	ErrInside   = errors.New("the route leads through Spinney itself")
)

// The kernel is asked about a path this often, and about so many in that time.
const (
	steerEvery  = 250 * time.Millisecond
	mostSteered = 4096
)

// steering chooses the interface and the source of an endpoint's datagrams.
type steering struct {
	routes  underlay.Routes
	calling uint16 // the port, if the host only calls from it

	mu      sync.Mutex
	outside int // the interface by which a neighbour was last answered
	since   time.Time
	survey  *underlay.Survey
	answers map[Path]steered
}

type steered struct {
	path Path
	err  error
}

func (s *steering) steer(uplink string, path Path) (Path, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.routes.Handle == nil {
		return path, errNoPort
	}
	if time.Since(s.since) > steerEvery || len(s.answers) >= mostSteered {
		s.since = time.Now()
		s.survey = underlay.NewSurvey(s.routes)
		s.answers = map[Path]steered{}
	}
	answer, known := s.answers[path]
	if !known {
		answer.path, answer.err = s.ask(uplink, path)
		s.answers[path] = answer
	}
	return answer.path, answer.err
}

func (s *steering) ask(uplink string, path Path) (Path, error) {
	local := path.Local.Addr()
	remote := path.Remote.Addr()
	switch {
	case uplink != "":
		return s.askUplink(uplink, path)
	case local.IsValid():
		return s.askBack(path)
	}
	way, err := s.routes.To(local, remote)
	if err == nil && edge.IsOwn(s.survey.Name(way.Ifindex)) {
		return s.askOutside(path)
	}
	return path, err
}

// askBack has an answer leave as the question came, if a route leads that way. Otherwise the kernel chooses.
func (s *steering) askBack(path Path) (Path, error) {
	local := path.Local.Addr()
	remote := path.Remote.Addr()
	if _, err := s.routes.Through(path.Ifindex, local, remote); err == nil {
		if remote.Is4() && !edge.IsOwn(s.survey.Name(path.Ifindex)) {
			s.outside = path.Ifindex
		}
		return path, nil
	}
	// A caller gives up an address that it would no longer call from. Another provider may refuse that,
	// even in the ARP requests that it causes, and then all of the host's traffic waits for an answer.
	if way, err := s.routes.To(netip.Addr{}, remote); path.Local.Port() == s.calling && err == nil && way.Source != local {
		return path, underlay.ErrNoRoute
	}
	path.Ifindex = 0
	return path, nil
}

// askOutside leads a call past a route into the network, such as an exit's. To take its address out of
// that route instead would let any member's word divert the host's traffic. IPv6 keeps to no interface.
func (s *steering) askOutside(path Path) (Path, error) {
	remote := path.Remote.Addr()
	if s.outside == 0 || remote.Is6() || remote.IsPrivate() {
		return path, ErrInside
	}
	way, err := s.routes.From(s.outside, remote)
	if err != nil {
		return path, ErrInside
	}
	path.Ifindex = way.Ifindex
	path.Local = netip.AddrPortFrom(way.Source, 0)
	return path, nil
}

func (s *steering) askUplink(uplink string, path Path) (Path, error) {
	link, err := s.routes.LinkByName(uplink)
	if err != nil {
		return path, ErrNoUplink
	}
	path.Ifindex = link.Attrs().Index
	if path.Local.IsValid() {
		return path, nil
	}
	way, err := s.routes.From(path.Ifindex, path.Remote.Addr())
	path.Local = netip.AddrPortFrom(way.Source, 0)
	return path, err
}

func (s *steering) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.routes.Handle != nil {
		s.routes.Close()
		s.routes.Handle = nil
	}
}
