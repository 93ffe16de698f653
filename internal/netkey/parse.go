package netkey

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/spinney-net/spinney/internal/identity"
)

// No error here quotes the file, which holds secrets. Nor does one suggest a new key, which would
// start another network.
const cure = "copy it again from where it came"

var (
	// The version comes first, since it decides the rest.
	networkFields = []string{"version", "network", "ipv4", "ipv6", "mtu", "secrets"}
	hostFields    = []string{"version", "network", "ipv4", "ipv6", "mtu", "private", "authorities", "certificate"}
	fieldNames    = slices.Concat(networkFields, hostFields)
)

// Parse reads a key, also one that has been through mail or chat.
func Parse(data []byte) (k Key, err error) {
	fields, err := readFields(tidy(textOf(data)))
	if err != nil {
		return k, err
	}
	wanted := networkFields
	if versionIn(fields) == hostVersion {
		wanted = hostFields
		k.Host = &HostKey{}
	}
	for _, name := range wanted {
		value := fields[name]
		if value == nil {
			return k, fmt.Errorf("the key has no line that starts with %q; %s", name+":", cure)
		}
		if err := k.set(name, value); err != nil {
			return k, err
		}
	}
	for _, name := range fieldNames {
		if fields[name] != nil && !slices.Contains(wanted, name) {
			return k, damaged(fields[name].Line, "is no part of a key of this version")
		}
	}
	return k, k.check()
}

func damaged(line int, what string) error { return fmt.Errorf("line %d %s; %s", line, what, cure) }

var lineInError = regexp.MustCompile(`^yaml: line (\d+):`)

// readFields returns each value by its name.
func readFields(text string) (map[string]*yaml.Node, error) {
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	err := decoder.Decode(&document)
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("the key is empty; %s", cure)
	case !slices.ContainsFunc(fieldNames, func(name string) bool { return strings.Contains(text, name) }):
		return nil, fmt.Errorf("this is not a network's key; %s", cure)
	case err != nil:
		return nil, syntaxError(err)
	case len(document.Content) == 0 || document.Content[0].Kind != yaml.MappingNode:
		return nil, damaged(document.Line, `is not of the form "name: value"`)
	case !errors.Is(decoder.Decode(&second), io.EOF):
		return nil, fmt.Errorf("other text follows the key; %s", cure)
	}
	return fieldsOf(document.Content[0])
}

// syntaxError keeps only the line's number.
func syntaxError(err error) error {
	if match := lineInError.FindStringSubmatch(err.Error()); match != nil {
		return fmt.Errorf("line %s, or the one beside it, is broken or is no part of the key; %s", match[1], cure)
	}
	return fmt.Errorf("the key has characters that do not belong in it; %s", cure)
}

func fieldsOf(mapping *yaml.Node) (map[string]*yaml.Node, error) {
	fields := map[string]*yaml.Node{}
	var stray error
	for pair := range slices.Chunk(mapping.Content, 2) {
		name := pair[0]
		switch {
		case !slices.Contains(fieldNames, name.Value):
			stray = damaged(name.Line, "is no part of the key")
		case fields[name.Value] != nil:
			stray = damaged(name.Line, "gives "+name.Value+" a second time")
		default:
			fields[name.Value] = pair[1]
		}
	}
	// A later format may have any lines.
	if version := versionIn(fields); version > hostVersion {
		return nil, fmt.Errorf("the key has format version %d, and this Spinney reads up to %d; upgrade it", version, hostVersion)
	}
	return fields, stray
}

// versionIn returns 0 if there is none.
func versionIn(fields map[string]*yaml.Node) (version int) {
	if given := fields["version"]; given != nil {
		version, _ = numberIn(given)
	}
	return version
}

// numberIn also takes one in quotes.
func numberIn(value *yaml.Node) (number int, err error) {
	if value.Decode(&number) == nil {
		return number, nil
	}
	return strconv.Atoi(value.Value)
}

func (k *Key) set(name string, value *yaml.Node) (err error) {
	switch name {
	case "version":
		if number, err := numberIn(value); err != nil || number < networkVersion {
			return damaged(value.Line, "does not give a version")
		}
	case "network":
		network, err := hex.DecodeString(value.Value)
		if err != nil || len(network) != len(k.Network) {
			return damaged(value.Line, "does not give the network as 32 hexadecimal digits")
		}
		k.Network = [16]byte(network)
	case "ipv4":
		if k.IPv4, err = netip.ParsePrefix(value.Value); err != nil {
			return damaged(value.Line, "does not give the IPv4 pool as a prefix")
		}
	case "ipv6":
		if k.IPv6, err = netip.ParsePrefix(value.Value); err != nil {
			return damaged(value.Line, "does not give the IPv6 pool as a prefix")
		}
	case "mtu":
		if k.MTU, err = numberIn(value); err != nil {
			return damaged(value.Line, "does not give the MTU as a number")
		}
	case "secrets":
		return eachItem(value, "secrets", k.addSecret)
	case "private":
		seed, err := base64.StdEncoding.DecodeString(value.Value)
		if err != nil || len(seed) != len(Secret{}) {
			return damaged(value.Line, "has a private key that is cut short or damaged")
		}
		k.Host.Seed = Secret(seed)
	case "authorities":
		return eachItem(value, "authorities", k.Host.addAuthority)
	case "certificate":
		return k.Host.setCertificate(value)
	}
	return nil
}

// eachItem decodes a list. It gives take nil for an item that is not base64.
func eachItem(list *yaml.Node, what string, take func(line int, item []byte) error) error {
	if list.Kind != yaml.SequenceNode {
		return damaged(list.Line, `should begin the `+what+`, on lines that start with "-"`)
	}
	for _, item := range list.Content {
		data, err := base64.StdEncoding.DecodeString(item.Value)
		if err != nil {
			data = nil
		}
		if err := take(item.Line, data); err != nil {
			return err
		}
	}
	return nil
}

func (k *Key) addSecret(line int, secret []byte) error {
	if len(secret) != len(Secret{}) {
		return damaged(line, "has a secret that is cut short or damaged")
	}
	k.Secrets = append(k.Secrets, Secret(secret))
	return nil
}

func (h *HostKey) addAuthority(line int, item []byte) error {
	var authority Authority
	if size, err := binary.Decode(item, binary.BigEndian, &authority); err != nil || size != len(item) {
		return damaged(line, "has an authority that is cut short or damaged")
	}
	h.Authorities = append(h.Authorities, authority)
	return nil
}

func (h *HostKey) setCertificate(list *yaml.Node) error {
	var chain []byte
	err := eachItem(list, "certificate", func(line int, part []byte) error {
		if len(part) == 0 {
			return damaged(line, "has a part of the certificate that is cut short or damaged")
		}
		chain = append(chain, part...)
		return nil
	})
	if err != nil {
		return err
	}
	if h.Certificate, err = identity.ParseCertificate(chain); err != nil {
		return damaged(list.Line, "begins a certificate that is cut short or damaged")
	}
	return nil
}
