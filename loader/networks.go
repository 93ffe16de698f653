package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// Networks are the first level of a directory: each prefix leads to a set of gateways. Several
// forwarders can share them, and they can change while packets flow.
type Networks struct{ trie *ebpf.Map }

// NewNetworks makes room for some prefixes. It takes memory only for those that it is given.
func NewNetworks(most int) (*Networks, error) {
	spec, err := bpf.Spec()
	if err != nil {
		return nil, err
	}
	trie := spec.Maps["networks"].Copy()
	trie.Key = nil
	trie.Value = nil
	trie.MaxEntries = uint32(most + 1) // Linux 6.1 replaces an entry only while it has room for another
	m, err := ebpf.NewMap(trie)
	if err != nil {
		return nil, explain(fmt.Errorf("making the directory: %w", err))
	}
	return &Networks{m}, nil
}

func trieKey(prefix netip.Prefix) *bpf.Prefix {
	key := keyOf(prefix.Addr())
	return &bpf.Prefix{Bits: uint32(8*binary.Size(key.Protocol) + prefix.Bits()), Address: key}
}

// Put gives a prefix a set, in one step.
func (n *Networks) Put(prefix netip.Prefix, set uint32) error {
	if err := n.trie.Put(trieKey(prefix), &set); err != nil {
		return fmt.Errorf("adding %s to the directory: %w", prefix, err)
	}
	return nil
}

// Delete removes a prefix, if it is there.
func (n *Networks) Delete(prefix netip.Prefix) error {
	if err := n.trie.Delete(trieKey(prefix)); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return fmt.Errorf("removing %s from the directory: %w", prefix, err)
	}
	return nil
}

// Close lets go of them. The programs that use them keep them alive.
func (n *Networks) Close() { _ = n.trie.Close() }
