package sealing

import (
	"crypto/sha512"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A kernel holds keys as the real one does, in two places each way.
type kernel struct {
	*testing.T
	missing    bool
	generation uint16
	sealing    *Secret
	frames     uint64
	opening    [2]*opening
	used       map[Secret]bool // to seal, by either end
}

type opening struct {
	generation uint16
	secret     Secret
}

func (k *kernel) Sending() (uint16, uint64, bool) { return k.generation, k.frames, k.sealing != nil }
func (k *kernel) ForgetSealing()                  {}

func (k *kernel) SealWith(generation uint16, secret Secret) {
	if k.used[secret] || k.sealing != nil && generation%2 == k.generation%2 {
		k.Fatal("a key is installed again, or over the one in use")
	}
	k.used[secret] = true
	k.generation, k.sealing, k.frames = generation, &secret, 0
}

func (k *kernel) OpenWith(generation uint16, secret Secret) {
	if k.opening[generation%2] != nil {
		k.Fatal("a key is written over another")
	}
	k.opening[generation%2] = &opening{generation, secret}
}

func (k *kernel) StopOpening(generation uint16) bool {
	had := k.opening[generation%2] != nil
	k.opening[generation%2] = nil
	return had
}

type end struct {
	*Link
	kernel
	pair  *pair
	inbox []parcel
	far   *end
}

type parcel struct {
	at   time.Duration
	data []byte
}

type pair struct {
	*testing.T
	ends    [2]*end
	random  *rand.Rand
	now     time.Duration
	session byte
}

func newPair(t *testing.T, seed uint64, lifetime time.Duration) *pair {
	p := &pair{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Second}
	used := map[Secret]bool{}
	for side := range p.ends {
		e := &end{pair: p, kernel: kernel{T: t, used: used}}
		e.Link = New(Config{
			ID: 7, Self: ids.Host(side), Peer: ids.Host(1 - side), Lifetime: lifetime,
			Nonce: func() (n Nonce) {
				binary.BigEndian.PutUint64(n[:], p.random.Uint64())
				return n
			},
			WithKeys: func(change func(Keys)) bool {
				if !e.missing {
					change(&e.kernel)
				}
				return !e.missing
			},
		})
		p.ends[side] = e
	}
	p.ends[0].far, p.ends[1].far = p.ends[1], p.ends[0]
	return p
}

func (e *end) Send(m *Message) {
	e.far.inbox = append(e.far.inbox, parcel{e.pair.now + time.Duration(e.pair.random.IntN(30))*time.Millisecond, m.Encode()})
}

func (e *end) Export(context []byte) (Secret, error) {
	return sha512.Sum512(append(context, e.pair.session)), nil
}

// connect opens a channel, and loses what was in the one before.
func (p *pair) connect(sealed, live bool) {
	for _, e := range p.ends {
		e.inbox = nil
		e.Want(p.now, sealed, live)
		e.SetChannel(e)
	}
}

// crosses reports whether a frame that one end sends now is taken by the other.
func (e *end) crosses() bool {
	if !e.Seals() {
		return !e.far.RefusesClear()
	}
	key := e.far.opening[e.generation%2]
	return e.sealing != nil && e.far.Opens() && key != nil && *key == opening{e.generation, *e.sealing}
}

// pass reports whether the link has carried both ways at every step.
func (p *pair) pass(d time.Duration) (lossless bool) {
	lossless = true
	for until := p.now + d; p.now < until; p.now += 5 * time.Millisecond {
		for _, e := range p.ends {
			for len(e.inbox) > 0 && e.inbox[0].at <= p.now {
				m, err := Decode(e.inbox[0].data)
				fixture.Check(p, err)
				e.inbox = e.inbox[1:]
				e.Receive(p.now, m)
			}
			e.Poll(p.now)
			lossless = lossless && e.crosses() && e.far.crosses()
		}
	}
	return lossless
}

func TestKeysChangeWithNoLossWhateverBecomesOfAgentsAndChannels(t *testing.T) {
	for seed := range uint64(50) {
		p := newPair(t, seed, 50*time.Millisecond)
		p.connect(true, true)
		lossless := p.pass(time.Second)
		for range 100 {
			if e := p.ends[p.random.IntN(2)]; p.random.IntN(2) == 0 { // its agent restarts
				e.Link = New(e.Config)
				e.Want(p.now, true, false)
			}
			p.connect(true, true) // with the same exporter, so that only the nonces keep keys apart
			lossless = p.pass(time.Duration(p.random.IntN(200))*time.Millisecond) && lossless
		}
		lossless = p.pass(time.Minute) && lossless
		if keys := len(p.ends[0].used); !lossless || keys < 500 || !p.ends[0].RefusesClear() {
			t.Fatalf("seed %d: lossless: %t, with %d keys", seed, lossless, keys)
		}
		p.connect(false, true)
		if !p.pass(2*time.Second) || p.ends[0].Opens() {
			t.Fatalf("seed %d: it is not made clear without loss", seed)
		}
	}
}

func TestALinkIsClearForThreeSecondsAtMostAndNeverWhenItIsNew(t *testing.T) {
	p := newPair(t, 0, time.Hour)
	e := p.ends[0]
	e.far.missing = true
	p.connect(true, true)
	if !p.pass(2900*time.Millisecond) || e.Seals() {
		t.Error("it has not stayed clear")
	}
	p.connect(true, true)
	p.pass(200 * time.Millisecond)
	if !e.Seals() || !e.RefusesClear() || e.crosses() {
		t.Error("it has not gone out")
	}
	e.far.missing = false
	if p.pass(2 * time.Second); !e.crosses() || !e.far.crosses() {
		t.Error("it has not come back")
	}

	fresh := New(Config{})
	if fresh.Want(0, true, false); !fresh.Seals() || !fresh.RefusesClear() {
		t.Error("a new link is clear")
	}
}

func TestKeysAreReplacedByTimeByCountAndWhenLost(t *testing.T) {
	p := newPair(t, 0, time.Minute)
	e := p.ends[0]
	p.connect(true, false)
	changesAfter := func(d time.Duration) uint16 {
		before := e.generation
		p.pass(d)
		return e.generation - before
	}
	if first, idle, aged := changesAfter(time.Second), changesAfter(55*time.Second), changesAfter(20*time.Second); first != 1 || idle != 0 || aged != 1 {
		t.Errorf("it has changed %d, %d and %d times", first, idle, aged)
	}
	if e.far.opening[0] != nil && e.far.opening[1] != nil {
		t.Error("the old key is kept")
	}
	e.frames = MostFrames
	if changesAfter(2*time.Second) != 1 {
		t.Error("a key that has sealed enough stays")
	}
	e.far.sealing = nil
	e.far.opening = [2]*opening{}
	if p.pass(3 * time.Second); !e.crosses() || !e.far.crosses() {
		t.Error("lost keys are not replaced")
	}
}

func FuzzMessages(f *testing.F) {
	f.Add((&Message{Ask: &Ask{Generation: 3}, Grant: &Grant{}, Using: new(Generation(1))}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		p := newPair(t, 0, time.Second)
		p.connect(true, false)
		for range 3 { // the kernel fails the test if a key comes twice
			p.ends[0].Poll(p.now)
			p.ends[0].Receive(p.now, m)
			p.now += keepOld
		}
	})
}
