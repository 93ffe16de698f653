package sim

import (
	"crypto/ed25519"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A liar is a host with a real key and a real agent, whose messages are tampered with.
type liar struct {
	*Host
	random   *rand.Rand
	records  []*mesh.Record // all that anybody has sent, also in earlier runs and boots
	steps    []mesh.Step    // likewise
	own      *mesh.Record   // its last honest one
	sequence uint64         // of the last that it has made up for itself
}

func newLiar(h *Host) *liar {
	l := &liar{Host: h, random: rand.New(rand.NewPCG(h.network.Seed, 2))}
	for _, other := range h.network.Hosts {
		other.tamper = l.overhear
	}
	h.tamper = l.speak
	return l
}

func (l *liar) overhear(m *mesh.Message) {
	l.steps = append(l.steps, m.Steps...)
	for _, r := range m.Records {
		if !slices.ContainsFunc(l.records, func(known *mesh.Record) bool { return known.Version == r.Version }) {
			l.records = append(l.records, r)
		}
		if r.Version.Host == l.id && !l.lies {
			l.own = r
		}
	}
}

// lie also makes up messages, beside those of the agent, until it is told to stop.
func (l *liar) lie() (stop func()) {
	n := l.network
	l.lies = true
	l.tamper = l.speak
	stopped := false
	var chatter func()
	chatter = func() {
		if stopped {
			return
		}
		if e := pick(l.random, l.ends...); e.channel.number != 0 && l.isAwake() {
			e.send(&mesh.Message{Holding: e.said, Fingerprint: l.random.Uint64() | 1})
		}
		n.after(n.upTo(200*time.Millisecond), chatter)
	}
	chatter()
	return func() { stopped = true }
}

func (l *liar) speak(m *mesh.Message) {
	if !l.lies {
		l.overhear(m)
		return
	}
	m.Records = slices.Clone(m.Records)
	for i, r := range m.Records {
		if r.Version.Host != l.id {
			m.Records[i] = pick(l.random, r, nil, l.falsify(r))
		}
	}
	m.Records = slices.DeleteFunc(m.Records, func(r *mesh.Record) bool { return r == nil })
	old := pick(l.random, l.records...)
	m.Records = append(m.Records, pick(l.random, old, l.falsify(old), l.falsify(l.latest())))
	if l.isLeaf() {
		l.misbehave(m)
	}
}

func (l *liar) latest() *mesh.Record { return l.records[len(l.records)-1-l.random.IntN(10)] }

// editable leaves out the bytes that a record came as.
func editable(r *mesh.Record) *mesh.Record {
	return &mesh.Record{
		Version: r.Version, Name: r.Name, IPv4: r.IPv4, Drained: r.Drained, Links: slices.Clone(r.Links), Weight: r.Weight,
		Leaving: r.Leaving, Whole: r.Whole, Features: r.Features, MTU: r.MTU, Author: r.Author, Signature: r.Signature,
	}
}

// signedBy makes a record as an agent would, whatever it says.
func signedBy(signer *notary.Notary, author *notary.Author, r *mesh.Record) *mesh.Record {
	r.Author = author
	r.Signature = make([]byte, ed25519.SignatureSize)
	data, _ := r.MarshalCBOR()
	at := len(data) - ed25519.SignatureSize
	copy(data[at:], signer.Sign(notary.ForRecord, data[:at]))
	return r
}

// falsify returns a record that its author never wrote.
func (l *liar) falsify(genuine *mesh.Record) *mesh.Record {
	r := editable(genuine)
	r.Version.Sequence = pick(l.random, r.Version.Sequence, r.Version.Sequence+1000, pick(l.random, AbsurdNumbers...))
	switch l.random.IntN(5) {
	case 0:
		r.Links = nil
	case 1:
		r.Drained = !r.Drained
	case 2:
		r.Leaving = true
	case 3:
		r.MTU = 1280
	default:
		r.Weight = math.MaxUint8
	}
	if r.Version.Host == l.id { // to lie about itself is another matter
		r.Name = l.network.Hosts[0].Name
	}
	switch l.random.IntN(5) {
	case 0:
		return r
	case 1:
		r.Author = nil
		r.Signature = nil
		r.Whole = l.random.IntN(2) == 0
		return r
	case 2:
		return signedBy(l.notary, r.Author, r)
	case 3:
		if r.Version.Host != l.id {
			r.Name = l.Name
		}
	}
	return signedBy(l.notary, l.notary.Author(), r)
}

// misbehave adds all that only a member may say.
func (l *liar) misbehave(m *mesh.Message) {
	r := l.random
	if r.IntN(8) > 0 {
		l.dropOwn(m) // or its agent would soon put each lie right
	}
	switch r.IntN(8) {
	case 0, 1:
		m.Records = append(m.Records, l.boast())
	case 2:
		m.Steps = append(slices.Clone(m.Steps), l.step(), l.step())
	case 3:
		digests := []mesh.Digest{0, 1, m.Holding.Plans.Active, m.Holding.Plans.Other, l.ends[0].far.host.held().Other}
		m.Holding.Plans = mesh.Held{Active: pick(r, digests...), Other: pick(r, digests...)}
	case 4:
		m.Holding.Offer = r.Uint64N(3)
		m.Holding.Size = math.MaxInt
		m.Holding.MTU = 1280
	case 5:
		m.Withdrawal = "it would rather not"
		m.Ask = true
		m.Compare = true
	case 6:
		m.Summary = []mesh.Version{{Host: l.latest().Version.Host, Sequence: math.MaxUint64}}
		m.Missing = []ids.Host{l.latest().Version.Host, 1}
	}
}

func (l *liar) dropOwn(m *mesh.Message) {
	m.Own = nil
	m.Records = slices.DeleteFunc(slices.Clone(m.Records), func(r *mesh.Record) bool { return r.Version.Host == l.id })
}

// boast returns a genuine record of the leaf, often with the version of the last.
func (l *liar) boast() *mesh.Record {
	victim := pick(l.random, l.network.Hosts[:honestHosts]...)
	r := editable(l.own)
	l.sequence += pick[uint64](l.random, 0, 0, 1000)
	r.Version.Sequence = pick(l.random, l.sequence, l.sequence, l.sequence, 1<<62)
	r.IPv4 = l.network.pools().IPv4For(victim.Name)
	r.Drained = l.random.IntN(2) == 0
	r.Leaving = l.random.IntN(8) == 0
	r.Weight = math.MaxUint8
	r.Features = pick(l.random, nil, []string{"another"})
	r.MTU = 1280
	r.Complaints = []mesh.Complaint{{Host: victim.id, Name: victim.Name, Fault: mesh.CannotStage}}
	r.Twins = []mesh.Twin{{Host: victim.id, Mute: true}}
	r.Links = slices.DeleteFunc(r.Links, func(mesh.Adjacency) bool { return l.random.IntN(2) == 0 })
	for i := range r.Links {
		r.Links[i].Silent = l.random.IntN(2) == 0
		r.Links[i].Cost = mesh.Cost{Value: pick(l.random, mesh.MinCost, mesh.MaxCost), Given: true}
	}
	r.Links = append(r.Links, mesh.Adjacency{Link: math.MaxUint64, Peer: victim.lastID | 1})
	return signedBy(l.notary, l.notary.Author(), r)
}

// step is of any kind, for the latest wave or one that would outrank it.
func (l *liar) step() mesh.Step {
	var wave mesh.WaveID
	for _, s := range l.steps {
		if s.Order != nil {
			wave = s.Order.Wave
		}
	}
	wave.Term += pick[uint64](l.random, 0, 0, 1, 1<<62)
	return pick(l.random,
		pick(l.random, l.steps...),
		mesh.Step{Order: &mesh.Order{Wave: wave, AllStaged: true}},
		mesh.Step{Answer: &mesh.Answer{Wave: wave, Reached: math.MaxInt, Refusal: "no", Broken: true, Outranked: &wave}},
		mesh.Step{Done: &wave},
		mesh.Step{Brief: &wave},
		mesh.Step{Want: &wave},
		mesh.Step{Fetch: l.ends[0].far.host.active.Digest},
		mesh.Step{Plan: &mesh.Change{Digest: 1}},
	)
}
