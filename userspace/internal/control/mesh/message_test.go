package mesh

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

var testPools = Pools{IPv4: netip.MustParsePrefix("10.9.0.0/16"), IPv6: netip.MustParsePrefix("fd00::/64")}

// A tape is a host that expands what it is to stage, and keeps what it is to send.
type tape struct{ sent []*Message }

func (*tape) Stage(p *Plan) error {
	expanded, err := p.Expand(testPools)
	for node := 0; err == nil && node < len(p.Members); node++ {
		expanded.Table(node).Image()
	}
	return err
}

func (*tape) Activate()                     {}
func (*tape) Retire()                       {}
func (*tape) Open(ids.Link, Held)           {}
func (*tape) HangUp(ids.Link, string)       {}
func (*tape) Save(Memory)                   {}
func (t *tape) Send(_ ids.Link, m *Message) { t.sent = append(t.sent, m) }

// linked returns host 1 or 2, with a link to the other.
func linked(t testing.TB, self ids.Host) (*Node, *tape) {
	config := Config{
		Self:     self,
		Instance: uint64(self),
		Name:     self.String(),
		Pools:    testPools,
		Log:      slog.New(slog.DiscardHandler),
	}
	memory, err := Alone(config, netip.Addr{})
	fixture.Check(t, err)
	host := &tape{}
	n := New(config, host, memory, 0)
	n.AddLink(0, 7, 3-self, "peer", true)
	n.SetChannel(0, 7, true)
	return n, host
}

// firstWords returns all that host 2 says as it brings host 1 into a plan.
func firstWords(t testing.TB) (said [][]byte) {
	a, fromA := linked(t, 1)
	b, fromB := linked(t, 2)
	for now := time.Millisecond; now < time.Second; now += time.Millisecond {
		a.Poll(now)
		b.Poll(now)
		for _, m := range fromA.sent {
			b.Receive(now, 7, m)
		}
		for _, m := range fromB.sent {
			said = append(said, m.Encode())
			a.Receive(now, 7, m)
		}
		fromA.sent = nil
		fromB.sent = nil
	}
	if status := a.Status(); !status.Settled || len(status.Active.Members) != 2 {
		t.Fatalf("%+v", status)
	}
	return said
}

func FuzzMessages(f *testing.F) {
	said := firstWords(f)
	for i, message := range said {
		f.Add(uint8(i), message)
	}
	f.Fuzz(func(t *testing.T, after uint8, data []byte) {
		_, _ = DecodePlan(data)
		n, _ := linked(t, 1)
		now := time.Duration(0)
		for _, message := range slices.Insert(slices.Clone(said), int(after)%len(said), data) {
			now += 100 * time.Millisecond
			n.Poll(now)
			m, err := Decode(message)
			if err != nil {
				return
			}
			// A member can give a plan of any shape its right digest.
			for _, step := range m.Steps {
				if o := step.Order; o != nil && o.Plan != nil && o.Plan.Base == 0 {
					o.Plan.Digest = sealPlan(o.Plan.Epoch, o.Plan.Wave, o.Plan.Members, Terms{o.Plan.Features, o.Plan.MTU}).Digest
				}
			}
			n.Receive(now, 7, m)
			n.Poll(now)
			n.Status()
		}
	})
}

func TestRecordsPastTheLimitsAreRefused(t *testing.T) {
	var links []Adjacency
	for id := range ids.Link(MaxLinks + 1) {
		links = append(links, Adjacency{Link: id, Peer: 2})
	}
	for complaint, spoil := range map[string]func(*Record){
		"the limit is 256": func(r *Record) { r.Links = links },
		"costs -1":         func(r *Record) { r.Links = []Adjacency{{Link: 1, Peer: 99, Cost: Cost{Value: -1}}} },
		"to 253 bytes":     func(r *Record) { r.Name = strings.Repeat("a", identity.MaxNameSize+1) },
		"not plain text":   func(r *Record) { r.Name = "a\nb" },
		"no IPv4":          func(r *Record) { r.IPv4 = netip.Addr{} },
	} {
		r := &Record{Name: "a", IPv4: testPools.IPv4For("a"), Links: links[:MaxLinks]}
		_, err := Decode((&Message{Records: []*Record{new(*r)}}).Encode())
		fixture.Check(t, err)
		spoil(r)
		if _, err := Decode((&Message{Records: []*Record{r}}).Encode()); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("got %v, want %q", err, complaint)
		}
	}
}
