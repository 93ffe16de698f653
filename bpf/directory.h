// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The directory, from IP address to labels. Only the edge reads it. A prefix leads to a
// set of gateways, and the set to the labels of those that are chosen. Only the second step
// belongs to an epoch, so either can change without the other.
#pragma once

#include "peers.h"

struct prefix {
	__u32 bits; // counted from the start of the address, protocol included
	struct address address;
};

// The nodes' own addresses. A value is the labels as they stand in a header. The loader sets its size.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, struct address);
	__uint(value_size, LABEL_SIZE);
} hosts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct prefix);
	__type(value, __u32); // a set
} networks SEC(".maps");

#define CHOICE_SLOTS 32

// A choice gives each slot of flows a gateway, counted from 1, or 0 if there is none.
struct choice {
	__u32 gateways[CHOICE_SLOTS];
};
MAP_ARRAY(struct choice, choices); // by set

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__uint(value_size, LABEL_SIZE);
} gateways SEC(".maps");

// labels_of tries whole addresses first: a hash is far quicker than the trie,
// and no prefix is longer.
static __always_inline const __be32 *labels_of(struct prefix *destination, __u32 hash)
{
	const __be32 *labels = bpf_map_lookup_elem(&hosts, &destination->address);

	if (labels)
		return labels;
	destination->bits = 8 * sizeof(struct address);

	const __u32 *set = bpf_map_lookup_elem(&networks, destination);
	const struct choice *choice = set ? bpf_map_lookup_elem(&choices, set) : NULL;

	if (!choice)
		return NULL;

	__u32 gateway = choice->gateways[hash % CHOICE_SLOTS] - 1;

	return bpf_map_lookup_elem(&gateways, &gateway);
}
