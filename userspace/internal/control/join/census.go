package join

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/random"
	"github.com/spinney-net/spinney/userspace/internal/control/census"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// freshFor is how long a picture serves all who ask on this host.
const freshFor = 400 * time.Millisecond

// questions are served beside the loop, so that they delay no plan.
type questions struct {
	mu       sync.Mutex
	relay    census.Relay
	channels map[ids.Link]*channel.Channel
	own      uint64 // that is under way
	reports  map[ids.Host]*census.Report
	arrived  chan struct{}

	asking  sync.Mutex
	picture census.Picture
	drawnAt time.Time
}

func (q *questions) setChannel(id ids.Link, c *channel.Channel) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.channels[id] = c
	if c == nil {
		delete(q.channels, id)
	}
}

// spread must be called with q.mu held.
func (q *questions) spread(question census.Message, but ids.Host) {
	data := append([]byte{forCensus}, question.Encode()...)
	told := map[ids.Host]bool{but: true}
	for _, c := range q.channels {
		if !told[c.Theirs.Host] && c.Certificate != nil {
			told[c.Theirs.Host] = true
			c.Send(data)
		}
	}
}

func (m *Member) hearCensus(c *channel.Channel, body []byte) error {
	message, err := census.Decode(body)
	if err != nil {
		return err
	}
	from := census.Neighbour{Link: linkID(c), Host: c.Theirs.Host, Leaf: c.Certificate != nil && c.Certificate.Leaf}
	q := &m.questions
	q.mu.Lock()
	defer q.mu.Unlock()
	if message.Report == nil {
		if !q.relay.HearQuestion(m.now(), from, message.Question) {
			return nil
		}
		if !q.relay.Leaf {
			q.spread(message, from.Host)
		}
		go m.answer(c, message)
		return nil
	}
	switch onward, wanted := q.relay.HearAnswer(from, message); {
	case !wanted:
	case q.channels[onward] != nil:
		q.channels[onward].Send(append([]byte{forCensus}, body...))
	case message.Question == q.own:
		q.reports[message.Report.Host] = message.Report
		pace.Nudge(q.arrived)
	}
	return nil
}

// answer says nothing if the loop is stuck, which the asker sees.
func (m *Member) answer(c *channel.Channel, question census.Message) {
	if report, err := m.report(question.Forget); err == nil {
		c.Send(append([]byte{forCensus}, census.Message{Question: question.Question, Report: report}.Encode()...))
	}
}

// Survey asks every member. With a name, each first forgets what is gone of that node.
func (m *Member) Survey(ctx context.Context, forget string) (census.Picture, error) {
	q := &m.questions
	if q.relay.Leaf {
		return census.Picture{}, errors.New("a leaf may not ask the network; ask on another member, or see `spinney show`")
	}
	q.asking.Lock()
	defer q.asking.Unlock()
	if forget == "" && time.Since(q.drawnAt) < freshFor {
		return q.picture, nil
	}
	if err := m.ask(forget); err != nil {
		return census.Picture{}, err
	}
	own, err := m.report(forget)
	if err != nil {
		return census.Picture{}, err
	}
	var (
		members  []census.Member
		absences map[string]census.Absence
	)
	err = m.doSoon(func() {
		members = m.members()
		absences = maps.Clone(m.seen.Absences)
	})
	if err != nil {
		return census.Picture{}, err
	}
	reports := m.gather(ctx, members)
	reports[own.Host] = own
	if ctx.Err() != nil {
		return census.Picture{}, ctx.Err()
	}
	q.picture = census.Draw(members, reports, absences)
	q.drawnAt = time.Now()
	return q.picture, nil
}

func (m *Member) ask(forget string) error {
	q := &m.questions
	q.mu.Lock()
	defer q.mu.Unlock()
	q.own = random.Number()
	q.reports = map[ids.Host]*census.Report{}
	if !q.relay.Ask(m.now(), q.own) {
		return errors.New("the network is being asked too often; try again in a few seconds")
	}
	q.spread(census.Message{Question: q.own, Forget: forget}, 0)
	return nil
}

// gather waits until all have answered that can, or those that have not must be taken to hang.
func (m *Member) gather(ctx context.Context, members []census.Member) map[ids.Host]*census.Report {
	q := &m.questions
	ctx, cancel := context.WithTimeout(ctx, 1500*time.Millisecond+time.Duration(len(members))*2*time.Millisecond)
	defer cancel()
	hasAnswered := func(member census.Member) bool {
		return member.Unasked || member.Host == m.protocol.Self || q.reports[member.Host] != nil
	}
	for awaited := slices.Clone(members); len(awaited) > 0 && ctx.Err() == nil; {
		q.mu.Lock()
		awaited = slices.DeleteFunc(awaited, hasAnswered)
		q.mu.Unlock()
		if len(awaited) > 0 {
			select {
			case <-q.arrived:
			case <-ctx.Done():
			}
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return maps.Clone(q.reports)
}

func (m *Member) members() (members []census.Member) {
	unsigned := m.mesh.Roll().Unsigned
	active := m.memory.Active.Present()
	names := map[ids.Host]string{}
	for _, planned := range active.Members {
		names[planned.Host] = planned.Name
	}
	for _, planned := range active.Members {
		member := census.Member{Host: planned.Host, Name: planned.Name, Drained: planned.Drained, Leaf: planned.Leaf}
		_, member.Unasked = slices.BinarySearch(unsigned, planned.Name)
		for _, a := range planned.Links {
			member.Neighbours = append(member.Neighbours, names[a.Peer])
		}
		members = append(members, member)
	}
	return members
}
