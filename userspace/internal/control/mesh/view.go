package mesh

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A view is the network as the records describe it. A link counts once both ends list it.
type view struct {
	number uint32
	due    time.Duration // if a record has changed since

	// hosts are those that links lead to. The first can be reached by channels alone.
	hosts       []*Record
	talking     int
	voters      int                    // of those, the ones that are no leaves
	stopped     int                    // of the others, those that are next to one that talks
	silent      []Adjacency            // at the hosts that talk
	complaints  map[ids.Host]Complaint // the worst that they have of each host
	fingerprint uint64
	match       match
	released    bool // one of the hosts is of release 71a799c

	leader  *Record // the highest ranking coordinator, if there is one
	highest ids.Host
	forgot  bool // a record, ever
}

func (v *view) outdate(now time.Duration, records int) {
	if v.due == 0 {
		v.due = now + viewDelay + time.Duration(records)*viewDelayPerRecord
	}
}

func (v *view) current() bool { return v.due == 0 }

func (v *view) stoppedHosts() []*Record { return v.hosts[v.talking:][:v.stopped] }

// hostsBehind are those that can be reached only through a stopped agent's.
func (v *view) hostsBehind() []*Record { return v.hosts[v.talking+v.stopped:] }

// A match is whether a view needs another plan than one.
type match struct {
	plan       Digest
	difference difference
}

func (n *Node) difference() difference {
	m := &n.view.match
	if active := n.memory.Active; m.plan != active.Digest && n.view.number != 0 {
		*m = match{active.Digest, compare(active.Members, n.wanted(false))}
		terms := termsFor(n.view.hosts)
		if !slices.Equal(active.Features, terms.Features) && len(n.view.hosts) > 1 || active.MTU != terms.MTU {
			m.difference = gains
		}
	}
	return m.difference
}

func (n *Node) matches() bool { return n.difference() == none }

func (n *Node) updateView() {
	v := &n.view
	if v.current() || n.now < v.due {
		return
	}
	missing := n.explore(nil)
	n.watchTwins()
	if ghosts := n.ghosts(); len(ghosts) > 0 {
		missing = n.explore(ghosts)
	}
	n.startVigil()
	n.forgetLost()
	n.askFor(missing)
}

// explore makes a view without some hosts, and returns those that it lacks records of.
func (n *Node) explore(without []ids.Host) (missing []ids.Host) {
	v := &n.view
	*v = view{number: v.number + 1, forgot: v.forgot, hosts: make([]*Record, 0, len(v.hosts))}
	for _, host := range without {
		n.records[host].seen = v.number
	}
	n.reach(n.records[n.Self])
	for i := 0; i < len(v.hosts); i++ { //nolint:intrange // the list grows
		missing = append(missing, n.reachFrom(v.hosts[i], false)...)
	}
	v.talking = len(v.hosts)
	for _, r := range v.hosts[:v.talking] {
		v.note(r)
		if slices.ContainsFunc(r.Links, func(a Adjacency) bool { return a.Silent }) || len(n.records) > v.talking {
			n.reachFrom(r, true)
		}
	}
	v.stopped = len(v.hosts) - v.talking
	for i := v.talking; i < len(v.hosts); i++ {
		n.reachFrom(v.hosts[i], true)
	}
	for _, r := range v.hosts {
		v.fingerprint += r.fingerprint()
	}
	v.released = len(v.hosts) > 1 && !termsFor(v.hosts).areRecent()
	return missing
}

func (v *view) note(r *Record) {
	if r.leaf {
		return
	}
	v.voters++
	v.highest = max(v.highest, r.host())
	if r.Weight > 0 && (v.leader == nil || outranks(r, v.leader)) {
		v.leader = r
	}
	for _, a := range r.Links {
		if a.Silent {
			v.silent = append(v.silent, a)
		}
	}
	for _, c := range r.Complaints {
		if v.complaints == nil {
			v.complaints = map[ids.Host]Complaint{}
		}
		if c.Fault > v.complaints[c.Host].Fault {
			v.complaints[c.Host] = c
		}
	}
}

func (n *Node) reach(known *entry) {
	known.seen = n.view.number
	known.lostAt = 0
	n.view.hosts = append(n.view.hosts, known.Record)
}

// reachFrom adds a host's neighbours to the view, and returns those that have no record.
func (n *Node) reachFrom(r *Record, silentToo bool) (missing []ids.Host) {
	if r.leaf && r.host() != n.Self {
		return nil
	}
	for _, a := range r.Links {
		peer := n.records[a.Peer]
		if peer == nil {
			missing = append(missing, a.Peer)
		}
		if peer == nil || peer.seen == n.view.number {
			continue
		}
		back, listed := findLink(peer.Links, a.Link)
		if listed && back.Peer == r.host() && (silentToo || !a.Silent && !back.Silent) {
			n.reach(peer)
		}
	}
	return missing
}

// forgetLost drops the records of hosts that have long been unreachable, and sooner if
// they crowd out new ones.
func (n *Node) forgetLost() {
	if len(n.records) == len(n.view.hosts) {
		return
	}
	now := uint32(n.now/time.Second) + 1
	crowded := len(n.records) >= maxRecords
	for host, known := range n.records {
		switch {
		case known.seen == n.view.number:
		case known.lostAt == 0:
			known.lostAt = now
		case crowded || time.Duration(now-known.lostAt)*time.Second > forgetAfter:
			delete(n.records, host)
			n.view.forgot = true
		}
	}
}

// askFor asks the neighbours for records that this node may have forgotten. Those that
// still hold them have no reason to flood them again.
func (n *Node) askFor(missing []ids.Host) {
	if !n.view.forgot || len(missing) == 0 {
		return
	}
	slices.Sort(missing)
	missing = slices.Compact(missing)
	for _, l := range n.links {
		for _, host := range missing {
			l.want(host)
		}
	}
}
