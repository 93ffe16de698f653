package mesh

import (
	"bytes"
	"crypto/sha256"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// withKey returns a map in CBOR with one more key, as a later release might write it.
func withKey(t *testing.T, written []byte, value string) []byte {
	const madeUp = 99
	var keys map[int]cbor.RawMessage
	fixture.Check(t, cbor.Unmarshal(written, &keys))
	keys[madeUp], _ = cbor.Marshal(value)
	extended, err := encoding.Marshal(keys)
	fixture.Check(t, err)
	return extended
}

// A chain is nodes in a row, whose messages all pass through their wire format.
type chain struct {
	*testing.T
	now   time.Duration
	nodes []*Node
	hosts []*recorder
	// write is shown each message before it leaves a node.
	write func(from *Node, m *Message)
}

type recorder struct {
	tape
	outbound map[ids.Link][]*Message
	stored   []byte // the active plan
}

func (r *recorder) Send(id ids.Link, m *Message) { r.outbound[id] = append(r.outbound[id], m) }
func (r *recorder) Save(m Memory)                { r.stored = m.Active.Encode() }

// newChain gives link i to nodes i-1 and i. The last node has the highest key.
func newChain(t *testing.T, length int) *chain {
	c := &chain{T: t, write: func(*Node, *Message) {}}
	for i := range length {
		config := Config{Self: ids.Host(i + 1), Instance: uint64(i + 1), Name: strconv.Itoa(i), Pools: testPools, Log: slog.New(slog.DiscardHandler)}
		memory, err := Alone(config, netip.Addr{})
		fixture.Check(t, err)
		c.hosts = append(c.hosts, &recorder{outbound: map[ids.Link][]*Message{}})
		c.nodes = append(c.nodes, New(config, c.hosts[i], memory, 0))
	}
	for i := 1; i < length; i++ {
		for _, ends := range [][2]*Node{{c.nodes[i-1], c.nodes[i]}, {c.nodes[i], c.nodes[i-1]}} {
			ends[0].AddLink(0, ids.Link(i), ends[1].Self, ends[1].Name, true)
			ends[0].SetChannel(0, ids.Link(i), true)
		}
	}
	return c
}

func (c *chain) run(d time.Duration) {
	for end := c.now + d; c.now < end; c.now += time.Millisecond {
		for i, n := range c.nodes {
			n.Poll(c.now)
			c.carry(i, ids.Link(i), i-1)
			c.carry(i, ids.Link(i+1), i+1)
		}
	}
}

func (c *chain) carry(from int, link ids.Link, to int) {
	for _, m := range c.hosts[from].outbound[link] {
		c.write(c.nodes[from], m)
		read, err := Decode(m.Encode())
		fixture.Check(c, err)
		c.nodes[to].Receive(c.now, link, read)
	}
	delete(c.hosts[from].outbound, link)
}

func TestAMadeUpFieldOfARecordCrossesOthersWhole(t *testing.T) {
	c := newChain(t, 4)
	author := c.nodes[0]
	c.write = func(from *Node, _ *Message) {
		if from == author {
			author.own.written = withKey(t, author.own.bytes(), "from the future")
		}
	}
	c.run(time.Second)
	if far := c.nodes[3].records[author.Self]; !bytes.Contains(far.bytes(), []byte("from the future")) || !bytes.Equal(far.bytes(), author.own.bytes()) {
		t.Errorf("%x became %x", author.own.bytes(), far.bytes())
	}
}

func TestAMadeUpFieldOfAMemberIsRelayedDigestedAndStored(t *testing.T) {
	c := newChain(t, 4)
	c.run(time.Second)
	author := c.nodes[3]
	// Each is large enough for the second to travel as a patch.
	for _, value := range []string{strings.Repeat("a", leastPatched), strings.Repeat("a", leastPatched) + "b"} {
		p, err := newPlan(author.wanted(true), Terms{}, author.freeEpoch(), author.nextWave())
		fixture.Check(t, err)
		p.Members[1].written = withKey(t, p.Members[1].bytes(), value)
		p.Members[1].sum = [sha256.Size]byte{}
		p = sealPlan(p.Epoch, p.Wave, p.Members, Terms{})
		author.startWave(staging, &Order{Plan: p.whole()})
		c.run(time.Second)
		for i, host := range c.hosts {
			stored, err := DecodePlan(host.stored)
			fixture.Check(t, err)
			if stored.Digest != p.Digest || !bytes.Contains(host.stored, []byte(value)) || !c.nodes[i].Status().Settled {
				t.Errorf("node %d has stored %x", i, host.stored)
			}
		}
	}
}

func TestRecordsThatFillManyMessagesAreSplit(t *testing.T) {
	const hosts = 3 * maxBatchSize / (maxHostSize / 2)
	c := newChain(t, 2)
	for host := range ids.Host(hosts) {
		r := &Record{Version: Version{Host: 100 + host, Sequence: 1}, Name: host.String(), IPv4: testPools.IPv4For("a"), Whole: true}
		r.written = withKey(t, r.bytes(), strings.Repeat("x", maxHostSize/2))
		c.nodes[0].records[r.host()] = &entry{Record: r}
	}
	c.write = func(_ *Node, m *Message) {
		if size := len(m.Encode()); size > maxBatchSize+2*maxHostSize {
			t.Errorf("a message has %d bytes", size)
		}
	}
	c.run(time.Second)
	if got := len(c.nodes[1].records); got != hosts+2 {
		t.Errorf("%d records of %d have come", got, hosts+2)
	}
}

func TestAWaveThatIsNeverAnsweredIsBegunAgain(t *testing.T) {
	c := newChain(t, 2)
	c.write = func(from *Node, m *Message) {
		if from == c.nodes[0] && c.now < 5*time.Second {
			m.Steps = nil // it talks, but its answers are lost
		}
	}
	c.run((waveAsks + 1) * DefaultAskEvery)
	if s := c.nodes[0].Status(); !s.Settled || len(s.Active.Members) != 2 {
		t.Errorf("%+v", s)
	}
}
