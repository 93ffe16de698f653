package channel

import (
	"maps"
	"slices"
	"sync"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/random"
)

// Endpoints are all of a node's: one for each uplink, and under "" the one for everything else. Neighbours
// take each for an agent of its own, and so keep a channel to each.
type Endpoints map[string]*Endpoint

// A Target is a path from one of them.
type Target struct {
	Uplink string
	Path   Path
}

// OpenAll takes the ports by uplink, and closes them if it fails.
func OpenAll(config Config, ports map[string][]datagram.Port) (_ Endpoints, err error) {
	all := Endpoints{}
	config.Ports = ports[""]
	all[""], err = Open(config)
	for uplink := range ports {
		switch {
		case uplink == "":
		case err != nil:
			ports[uplink][0].Close()
		default:
			config.Uplink = uplink
			config.Ports = ports[uplink]
			config.Instance = random.Number()
			all[uplink], err = Open(config)
		}
	}
	if err != nil {
		maps.DeleteFunc(all, func(_ string, e *Endpoint) bool { return e == nil })
		all.Close()
		return nil, err
	}
	return all, nil
}

// Start starts each.
func (all Endpoints) Start(owner Owner) error {
	for _, e := range all {
		if err := e.Start(owner); err != nil {
			return err
		}
	}
	return nil
}

// Close closes each.
func (all Endpoints) Close() {
	var closing sync.WaitGroup
	for _, e := range all {
		closing.Go(e.Close)
	}
	closing.Wait()
}

// Seek is Endpoint.Seek.
func (all Endpoints) Seek(interfaces map[int]Interface, targets []Target) {
	paths := map[string][]Path{}
	for _, t := range targets {
		paths[t.Uplink] = append(paths[t.Uplink], t.Path)
	}
	for uplink, e := range all {
		e.Seek(interfaces, paths[uplink])
	}
}

// Follow gives an uplink's index, or 0 while it is missing.
func (all Endpoints) Follow(uplink string, ifindex int) error {
	return all[uplink].Ports[0].(*datagram.Uplink).Follow(ifindex)
}

// Hurry is Endpoint.Hurry.
func (all Endpoints) Hurry(t Target) { all[t.Uplink].Hurry(t.Path) }

// Punch is Endpoint.Punch.
func (all Endpoints) Punch(t Target) { all[t.Uplink].Punch(t.Path) }

// Renew is Endpoint.Renew, for a channel over UDP.
func (all Endpoints) Renew(c *Channel) { all[c.Mine.Interface].Renew(c) }

// Obstacle says why this host cannot send to a target over UDP, if it cannot.
func (all Endpoints) Obstacle(t Target) error {
	_, _, err := all[t.Uplink].depart(t.Path)
	return err
}

// HasSecret is Endpoint.HasSecret.
func (all Endpoints) HasSecret(name string) bool { return all[""].HasSecret(name) }

// Outsiders lists those of each.
func (all Endpoints) Outsiders() (outsiders []Outsider) {
	for _, uplink := range slices.Sorted(maps.Keys(all)) {
		outsiders = append(outsiders, all[uplink].Outsiders()...)
	}
	return outsiders
}

// Refused adds up those of each.
func (all Endpoints) Refused() map[Refusal]uint64 {
	total := map[Refusal]uint64{}
	for _, e := range all {
		for reason, count := range e.Refused() {
			total[reason] += count
		}
	}
	return total
}
