package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"slices"
	"strconv"
	"time"
)

const (
	// MaxChainSize is more than the longest name and the most prefixes take.
	MaxChainSize    = 24 << 10
	maxEndorsements = 3
	uriScheme       = "spinney"
)

// A kind is the path of a statement's URI.
type kind string

const (
	ofHost       kind = "/host"
	ofRevocation kind = "/revocation"
)

// never is RFC 5280's date for no expiry.
var never = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

// A statement is something that an authority has signed about a name.
//
// The newest authority signs, which hosts with an older key do not know. So an endorsement by each
// older one follows: a certificate for the newest's public key.
type statement struct {
	chain   []byte
	network string
	links   []link // itself, and then the endorsements
}

// A link is one X.509 certificate of a chain.
type link struct {
	der, signed, signature []byte
	subject                ed25519.PublicKey
}

// Bytes returns the chain as it travels and is stored: its certificates in DER, end to end.
func (s *statement) Bytes() []byte { return s.chain }

func (l link) isSignedBy(key ed25519.PublicKey) bool { return Verify(key, l.signed, l.signature) }

func (s *statement) isVouchedBy(authority ed25519.PublicKey) bool {
	own := s.links[0]
	return own.isSignedBy(authority) || slices.ContainsFunc(s.links[1:], func(endorsement link) bool {
		return endorsement.isSignedBy(authority) && own.isSignedBy(endorsement.subject)
	})
}

// content is what a statement says.
type content struct {
	name            string
	issued, expires time.Time
	subject         ed25519.PublicKey
	query           url.Values
}

// A Signer has the private keys of a network's authorities.
type Signer struct {
	Network     string               // a name that a URI can have for its host
	Authorities []ed25519.PrivateKey // the oldest first
}

func (s Signer) newest() ed25519.PrivateKey { return s.Authorities[len(s.Authorities)-1] }

func publicOf(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

// sign returns the same chain for the same content.
func (s Signer) sign(k kind, c content) (chain []byte, err error) {
	// X.509's own times have whole seconds, too coarse to order a revocation and the next invitation.
	c.query.Set("issued", strconv.FormatInt(c.issued.UnixNano(), 10))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: c.name},
		NotBefore:    c.issued,
		NotAfter:     never,
		URIs:         []*url.URL{{Scheme: uriScheme, Host: s.Network, Path: string(k), RawQuery: c.query.Encode()}},
	}
	if !c.expires.IsZero() {
		template.NotAfter = c.expires
	}
	if chain, err = x509.CreateCertificate(rand.Reader, template, &x509.Certificate{}, c.subject, s.newest()); err != nil {
		return nil, err
	}
	template = &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: never, IsCA: true, BasicConstraintsValid: true}
	for _, older := range s.Authorities[:len(s.Authorities)-1] {
		endorsement, err := x509.CreateCertificate(rand.Reader, template, &x509.Certificate{}, publicOf(s.newest()), older)
		if err != nil {
			return nil, err
		}
		chain = append(chain, endorsement...)
	}
	return chain, nil
}

// parse checks no signature. Its errors quote nothing.
func parse(k kind, chain []byte) (s statement, c content, err error) {
	if len(chain) > MaxChainSize {
		return s, c, fmt.Errorf("it has over %d bytes", MaxChainSize)
	}
	s.chain = bytes.Clone(chain)
	certificates, err := x509.ParseCertificates(s.chain)
	if err != nil || len(certificates) == 0 || len(certificates) > 1+maxEndorsements {
		return s, c, errors.New("it is not a chain of X.509 certificates")
	}
	for place, certificate := range certificates {
		subject, isEd25519 := certificate.PublicKey.(ed25519.PublicKey)
		if !isEd25519 || certificate.IsCA != (place > 0) { // or any host could endorse another
			return s, c, errors.New("its chain has a certificate of the wrong kind")
		}
		s.links = append(s.links, link{certificate.Raw, certificate.RawTBSCertificate, certificate.Signature, subject})
	}
	own := certificates[0]
	if len(own.URIs) != 1 || own.URIs[0].Scheme != uriScheme || own.URIs[0].Path != string(k) {
		return s, c, errors.New("it is for another purpose")
	}
	s.network = own.URIs[0].Host
	c = content{name: own.Subject.CommonName, subject: s.links[0].subject, query: own.URIs[0].Query()}
	issued, err := strconv.ParseInt(c.query.Get("issued"), 10, 64)
	if err != nil || CheckName(c.name) != nil {
		return s, c, errors.New("it lacks a name or a time")
	}
	c.issued = time.Unix(0, issued).UTC()
	if own.NotAfter.Before(never) {
		c.expires = own.NotAfter
	}
	return s, c, nil
}
