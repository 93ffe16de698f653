package join

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

const (
	revocationsVersion = 1
	// farewell is how long a revoked neighbour's channel stays open, so that it can pass the news on.
	farewell = 500 * time.Millisecond
)

// storedRevocations belong to the network, and not to the node. They outlast a new name, and an unload.
type storedRevocations struct {
	Version     int      `json:"version"`
	Revocations [][]byte `json:"revocations"`
}

// recallRevocations keeps those that the key still vouches for. The neighbours will send any that are lost.
func (m *Member) recallRevocations() error {
	if m.StateDir == "" {
		return nil
	}
	stored, err := statedir.ReadJSON[storedRevocations](m.store.Dir, m.store.revocationsName(), revocationsVersion)
	if errors.Is(err, statedir.ErrTooNew) {
		return err
	}
	for _, chain := range stored.Revocations {
		r, damage := identity.ParseRevocation(chain)
		if damage == nil {
			_, _ = m.notary.Add(r) // or its signer has been retired, and with it the keys that it killed
		}
		err = cmp.Or(err, damage)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		m.log.Error("stored revocations are lost, until a neighbour sends them", "error", err)
	}
	m.protocol.Revocations = m.notary.Digest()
	return nil
}

// storeRevocations waits for the disk. Only then does the node's record say that it has them.
func (m *Member) storeRevocations() {
	digest := m.notary.Digest()
	if digest == m.mesh.Revocations {
		return
	}
	var err error
	if m.StateDir != "" {
		defer m.waitFor("the disk")()
		data, _ := json.Marshal(storedRevocations{revocationsVersion, chainsOf(m.notary.Revocations())}) // it is only bytes
		err = m.store.Keep(m.store.revocationsName(), data)
	}
	if err == nil {
		m.mesh.Revocations = digest
	} else if m.unstored == nil {
		m.log.Error("cannot store the revocations", "error", err)
	}
	m.unstored = err
}

func chainsOf(revocations []*identity.Revocation) (chains [][]byte) {
	for _, r := range revocations {
		chains = append(chains, r.Bytes())
	}
	return chains
}

// tellRevocations must be the first thing on a new channel, so that they cross before any offer of the link.
func (m *Member) tellRevocations(l *link, revocations []*identity.Revocation) {
	if len(revocations) == 0 || l.channel == nil {
		return
	}
	data, _ := cbor.Marshal(chainsOf(revocations)) // it is only bytes
	l.channel.Send(append([]byte{forRevocations}, data...))
}

// readRevocations returns those of a message that are news. It is not called by the loop, since a
// signature takes time.
func readRevocations(trust *identity.Trust, data []byte) (news []*identity.Revocation, err error) {
	const mostRefused = 256 // those of a retired secret may be among them
	var chains [][]byte
	if err := cbor.Unmarshal(data, &chains); err != nil {
		return nil, err
	}
	refused := 0
	for _, chain := range chains {
		r, err := identity.ParseRevocation(chain)
		if err != nil {
			return news, err
		}
		isNews, err := trust.Add(r)
		if isNews {
			news = append(news, r)
		}
		if err != nil {
			refused++
		}
		if refused == mostRefused {
			break
		}
	}
	return news, nil
}

// obey follows the adding of revocations to the trust.
func (m *Member) obey(news []*identity.Revocation, from *link) {
	for _, r := range news {
		m.log.Warn("a key is revoked", "name", r.Name, "if_issued_by", identity.Date(r.Issued))
	}
	for _, l := range m.inOrder() {
		if l != from {
			m.tellRevocations(l, news)
		}
		if err := m.doubt(l); errors.Is(err, identity.ErrRevoked) {
			m.dismiss(l, err)
		}
	}
	m.mesh.DropRevoked(m.now())
	m.applyOrLog()
	m.storeRevocations()
}

// doubt says why a link's neighbour would not be admitted now, if it would not.
func (m *Member) doubt(l *link) error {
	switch {
	case l.certificate != nil:
		return m.notary.CheckNeighbour(l.certificate, time.Now())
	case m.Key.Host != nil:
		return errors.New("it runs an earlier release, which makes no link to a host's own key")
	case !m.endpoint.HasSecret(l.Secret):
		return errors.New("its secret has been removed, and the neighbour has shown no other")
	}
	return nil
}

// dismiss shuts a link at once, and its channel a moment later.
func (m *Member) dismiss(l *link, why error) {
	if c := l.channel; c != nil {
		m.dropChannel(l)
		time.AfterFunc(farewell, func() { c.Close(why.Error()) })
	}
	m.forget(l, why.Error())
}

// Revoked says what has come of a revocation.
type Revoked struct {
	Member   bool     // a host of that name was one
	Holder   bool     // and has the network's key, so that it still is
	Stored   int      // by so many members
	Unsigned []string // members that cannot be told, or cannot say so
}

// Revoke returns once the members that can be reached have stored a revocation.
func (m *Member) Revoke(ctx context.Context, r *identity.Revocation) (result Revoked, err error) {
	if r.Name == m.Name && m.Key.Host != nil {
		return result, errors.New("that would cut this host off before the others had answered; revoke it on another member")
	}
	if _, err := m.notary.Add(r); err != nil {
		return result, fmt.Errorf("%w; use the network's latest key", err)
	}
	var roll mesh.Roll
	err = m.do(func() {
		roll = m.mesh.Roll()
		m.obey([]*identity.Revocation{r}, nil)
	})
	if err != nil {
		return result, err
	}
	result.Holder = slices.Contains(roll.Holders, r.Name)
	result.Member = result.Holder || slices.Contains(roll.Invited, r.Name)
	err = poll.Until(ctx, 10*time.Second+300*m.config.ProbeInterval, func() (lack error) {
		err := m.doSoon(func() {
			roll = m.mesh.Roll()
			lack = m.unstored
		})
		if len(roll.Behind) > 0 {
			lack = cmp.Or(lack, fmt.Errorf("%q have not said that they have stored it", roll.Behind[:min(len(roll.Behind), 10)]))
		}
		return cmp.Or(err, lack)
	})
	if err != nil {
		return result, fmt.Errorf("the revocation is in force here, and goes on spreading, but %w", err)
	}
	result.Stored = roll.Stored
	result.Unsigned = roll.Unsigned
	return result, nil
}
