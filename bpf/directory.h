// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The directory, from IP prefix to labels. Only the edge reads it.
#pragma once

#include "peers.h"

struct prefix {
	__u32 bits; // counted from the start of the address, protocol included
	struct address address;
};

// A value is the labels as they stand in a header. The loader sets its size.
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
	__uint(value_size, LABEL_SIZE);
} networks SEC(".maps");

// labels_of tries whole addresses first: a hash is far quicker than the trie,
// and no prefix is longer.
static __always_inline const __be32 *labels_of(struct prefix *destination)
{
	const __be32 *labels = bpf_map_lookup_elem(&hosts, &destination->address);

	if (labels)
		return labels;
	destination->bits = 8 * sizeof(struct address);
	return bpf_map_lookup_elem(&networks, destination);
}
