package join

import (
	"errors"

	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/sealing"
)

// The first byte of a message on a channel says whom it is for. Others are ignored.
const (
	forMesh        = 1
	forGeocast     = 2
	forPrefixes    = 3
	forSeals       = 4
	forRevocations = 5
	forCensus      = 6
)

func (o *owner) Received(c *channel.Channel, data []byte) error {
	m := (*Member)(o)
	if len(data) == 0 {
		return errors.New("a message is empty")
	}
	switch body := data[1:]; data[0] {
	case forMesh:
		m.spreader.giveWay()
		message, err := mesh.Decode(body)
		if err == nil {
			m.onLink(c, func(l *link) { m.mesh.Receive(m.now(), l.ID, message) })
		}
		return err
	case forGeocast:
		if geocast.IsFrom(body, geocast.IDOf(c.Theirs.Name)) {
			m.kernel.HearAdvertisement(body)
		}
	case forPrefixes:
		message, err := announce.Decode(body)
		if err == nil {
			m.spreader.receive(c, message)
		}
		return err
	case forSeals:
		message, err := sealing.Decode(body)
		if err == nil {
			m.onLink(c, func(l *link) { l.seal.Receive(m.now(), message) })
		}
		return err
	case forCensus:
		return m.hearCensus(c, body)
	case forRevocations:
		news, err := readRevocations(m.notary.Trust, body)
		if len(news) > 0 {
			_ = m.do(func() { m.obey(news, m.linkWith(c)) }) // or the neighbour sends them to the next agent
		}
		return err
	}
	return nil
}

// onLink has the loop act, unless the channel has been replaced or the member stops.
func (m *Member) onLink(c *channel.Channel, act func(*link)) {
	_ = m.do(func() {
		if l := m.linkWith(c); l != nil {
			act(l)
		}
	})
}
