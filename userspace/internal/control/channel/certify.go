package channel

import (
	"crypto/tls"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
)

// A peerRefusal is the far end's word that this host's certificate does not count.
type peerRefusal struct{ why string }

func (r peerRefusal) Error() string { return fmt.Sprintf("it refuses this host's key: %+.400q", r.why) }

func (peerRefusal) Unwrap() error { return BadCertificate }

// certify returns the certificate whose key the far end has proved that it holds, if that counts. It is
// nil for a released host, which has proved that it holds a secret.
func (e *Endpoint) certify(state tls.ConnectionState) (*identity.Certificate, error) {
	if state.NegotiatedProtocol == bySecret {
		return nil, nil
	}
	var chain []byte
	for _, link := range state.PeerCertificates {
		chain = append(chain, link.Raw...)
	}
	c, err := identity.ParseCertificate(chain)
	if err == nil {
		err = e.Notary.CheckNeighbour(c, time.Now())
	}
	return c, err
}

// isOf says why a greeting cannot be that of a certificate's host, if it cannot.
func (g Greeting) isOf(c *identity.Certificate) error {
	switch {
	case c == nil:
		return nil
	case g.Name != c.Name:
		return fmt.Errorf("the key of %q is not one for %.60q", c.Name, g.Name)
	case g.Host == 0 || g.Host != notary.HostID(g.Boot, g.Name):
		return fmt.Errorf("%q gives another's ID", c.Name)
	}
	return nil
}

// refuseCertificate says why in place of a greeting. To close at once could lose the reason, while the
// far end is still in its handshake.
func refuseCertificate(stream io.ReadWriter, why error) error {
	_, _ = exchange(stream, Greeting{Refusal: why.Error()}) // it is refused, whatever it says
	return fmt.Errorf("%w: %w", BadCertificate, why)
}

// asPeerRefusal finds one in the reason with which the far end has closed.
func asPeerRefusal(err error) error {
	if why, refused := strings.CutPrefix(reasonOf(err).Error(), string(BadCertificate)+": "); refused {
		return peerRefusal{why}
	}
	return err
}

// Export derives a secret that only the channel's two ends can know (RFC 8446, 7.5).
func (c *quicPipe) Export(context []byte) (secret [64]byte, err error) {
	state := c.conn.ConnectionState().TLS
	exported, err := state.ExportKeyingMaterial("EXPERIMENTAL spinney sealed link", context, len(secret))
	copy(secret[:], exported)
	return secret, err
}
