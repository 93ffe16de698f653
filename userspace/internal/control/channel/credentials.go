package channel

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"

	"github.com/spinney-net/spinney/internal/netkey"
)

// The names of the protocol. Under the first, each end proves that it has a secret of the network's key.
// Under the second, which release 71a799c lacks, it shows a certificate. All else is the same.
const (
	bySecret      = "spinney/1"
	byCertificate = "spinney/2"
)

var errReleased = fmt.Errorf("%w: it runs an earlier release, which makes no link to a host's own key; upgrade it", Released)

// A credential is what one secret gives a host. The end that dials names it.
type credential struct {
	name     string
	helloKey []byte
	public   ed25519.PublicKey
	own      *tls.Certificate
	shared   *tls.Certificate // for the authority's own key; nil unless the host has the secret
}

func credentialsOf(key netkey.Key, host *netkey.HostKey) (credentials []*credential, err error) {
	own := &tls.Certificate{Certificate: host.Certificate.ForTLS(), PrivateKey: host.Private()}
	signer, _ := key.Signer() // which has no authorities if the key is a host's
	for place, authority := range host.Authorities {
		c := &credential{
			name:     "s" + hex.EncodeToString(authority.Name[:]),
			helloKey: authority.Hello[:],
			public:   authority.Public[:],
			own:      own,
		}
		if place < len(signer.Authorities) {
			if c.shared, err = sharedCertificate(signer.Authorities[place]); err != nil {
				return nil, err
			}
		}
		credentials = append(credentials, c)
	}
	return credentials, nil
}

// sharedCertificate has no name and no dates. Only its key is looked at.
func sharedCertificate(private ed25519.PrivateKey) (*tls.Certificate, error) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

func (c *credential) config(protocols ...string) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		CurvePreferences:       []tls.CurveID{tls.X25519}, // so that the first flight is one packet
		NextProtos:             protocols,
		ServerName:             c.name,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // there is no public authority to ask: verify and certify decide
	}
}

// verify leaves a certificate to certify, so that the far end can be told what is wrong with it.
func (c *credential) verify(state tls.ConnectionState) error {
	switch {
	case state.NegotiatedProtocol == byCertificate:
		return nil
	case len(state.PeerCertificates) == 0 || !c.public.Equal(state.PeerCertificates[0].PublicKey):
		return WrongKey
	case c.shared == nil:
		return errReleased
	}
	return nil
}

func (c *credential) certificateFor(protocol string) *tls.Certificate {
	if protocol == byCertificate {
		return c.own
	}
	return c.shared
}

func (c *credential) diallingConfig() *tls.Config {
	var protocol string
	config := c.config(byCertificate, bySecret)
	config.VerifyConnection = func(state tls.ConnectionState) error {
		protocol = state.NegotiatedProtocol
		return c.verify(state)
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return c.certificateFor(protocol), nil
	}
	return config
}

// listeningConfig tells refused of each caller that gets no further, of whom QUIC says nothing.
func listeningConfig(credentials []*credential, refused func(Path, error)) *tls.Config {
	choose := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		refuse := func(why error) error {
			if why != nil {
				refused(hello.Conn.RemoteAddr().(Path), why)
			}
			return why
		}
		at := slices.IndexFunc(credentials, func(c *credential) bool { return c.name == hello.ServerName })
		if at < 0 {
			return nil, refuse(WrongKey)
		}
		c := credentials[at]
		protocol := bySecret
		if slices.Contains(hello.SupportedProtos, byCertificate) {
			protocol = byCertificate
		}
		if c.certificateFor(protocol) == nil {
			return nil, refuse(errReleased)
		}
		config := c.config(protocol)
		config.Certificates = []tls.Certificate{*c.certificateFor(protocol)}
		config.VerifyConnection = func(state tls.ConnectionState) error { return refuse(c.verify(state)) }
		return config, nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: choose}
}
