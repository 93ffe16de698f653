package netkey

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// Marshal returns the file.
func (k Key) Marshal() (text []byte) {
	if k.Host == nil {
		text = []byte("# The key of a Spinney network. Whoever can read this file can join it.\n")
		text = append(k.appendFacts(text, networkVersion), "secrets:\n"...)
		for _, secret := range k.Secrets {
			text = appendItem(text, secret[:])
		}
		return text
	}
	text = fmt.Appendf(nil, "# The key of the Spinney host %+q. Keep it secret.\n", k.Host.Certificate.Name)
	text = k.appendFacts(text, hostVersion)
	text = fmt.Appendf(text, "private: %s\nauthorities:\n", base64.StdEncoding.EncodeToString(k.Host.Seed[:]))
	for _, authority := range k.Host.Authorities {
		text = appendItem(text, slices.Concat(authority.Name[:], authority.Public[:], authority.Hello[:]))
	}
	text = append(text, "certificate:\n"...)
	const perLine = 48 // bytes, so that mail does not break the lines
	for part := range slices.Chunk(k.Host.Certificate.Bytes(), perLine) {
		text = appendItem(text, part)
	}
	return text
}

func (k Key) appendFacts(text []byte, version int) []byte {
	text = fmt.Appendf(text, "version: %d\nnetwork: \"%x\"\n", version, k.Network)
	return fmt.Appendf(text, "ipv4: %s\nipv6: \"%s\"\nmtu: %d\n", k.IPv4, k.IPv6, k.MTU)
}

func appendItem(text, item []byte) []byte {
	return fmt.Appendf(text, "  - %s\n", base64.StdEncoding.EncodeToString(item))
}

// Read reads a key file, and reports whether others than its owner and group can too.
func Read(path string) (k Key, exposed bool, err error) {
	in, err := os.Open(path)
	if err != nil {
		return k, false, err
	}
	defer func() { _ = in.Close() }()
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize))
	if err != nil {
		return k, false, err
	}
	if k, err = Parse(data); err != nil {
		return k, false, fmt.Errorf("%s: %w", path, err)
	}
	info, err := in.Stat()
	return k, err == nil && info.Mode().IsRegular() && info.Mode()&0o004 != 0, nil
}

// Create writes the key to a new file that only its owner can read.
func (k Key) Create(path string) error {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and a key is never overwritten: a network may depend on it", path)
	} else if err != nil {
		return err
	}
	_, err = out.Write(k.Marshal())
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
