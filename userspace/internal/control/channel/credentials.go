package channel

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"math/big"
	"net"

	"github.com/spinney-net/spinney/internal/netkey"
)

const protocolName = "spinney/1"

// A credential is what one secret of the key gives. Every member derives the same Ed25519 key
// from it, and TLS 1.3 has each end prove that it holds that key.
type credential struct {
	name        string // tells the secrets apart, and gives nothing away
	helloKey    []byte
	public      ed25519.PublicKey
	certificate tls.Certificate
}

func credentialsOf(key netkey.Key) (credentials []*credential, err error) {
	for _, secret := range key.Secrets {
		c, err := newCredential(key, secret)
		if err != nil {
			return nil, err
		}
		credentials = append(credentials, c)
	}
	return credentials, nil
}

func newCredential(key netkey.Key, secret netkey.Secret) (*credential, error) {
	derive := func(purpose string) ([]byte, error) {
		return hkdf.Key(sha256.New, secret[:], []byte(key.Identity()), protocolName+" "+purpose, 32)
	}
	name, errName := derive("name")
	helloKey, errHello := derive("hello")
	seed, errSeed := derive("identity")
	if err := errors.Join(errName, errHello, errSeed); err != nil {
		return nil, err
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := private.Public().(ed25519.PublicKey)
	// It has no dates, since hosts' clocks may be wrong. Only its key is looked at.
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return &credential{
		name:        "s" + hex.EncodeToString(name[:8]),
		helloKey:    helloKey,
		public:      public,
		certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private},
	}, err
}

// tlsConfig serves both ends. The one that dials names the secret.
func (c *credential) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		CurvePreferences:       []tls.CurveID{tls.X25519}, // so that the first flight is one packet
		NextProtos:             []string{protocolName},
		ServerName:             c.name,
		Certificates:           []tls.Certificate{c.certificate},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // there is no authority to ask: VerifyConnection decides
		VerifyConnection:       c.verify,
	}
}

func (c *credential) verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 || !c.public.Equal(state.PeerCertificates[0].PublicKey) {
		return WrongKey
	}
	return nil
}

// listeningConfig tells refused of each caller that lacks the key, of whom QUIC says nothing.
func listeningConfig(credentials []*credential, refused func(net.Addr)) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			for _, c := range credentials {
				if c.name == hello.ServerName {
					config := c.tlsConfig()
					config.VerifyConnection = func(state tls.ConnectionState) error {
						err := c.verify(state)
						if err != nil {
							refused(hello.Conn.RemoteAddr())
						}
						return err
					}
					return config, nil
				}
			}
			refused(hello.Conn.RemoteAddr())
			return nil, WrongKey
		},
	}
}
