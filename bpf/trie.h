// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A trie of prefixes that takes a byte of the address at a time, so a /24 costs three
// loads. Userspace changes it an entry at a time, while packets flow.
#pragma once

#include "peers.h"

// An entry is a table for the next byte, a lone prefix, or else a leaf. A leaf has the
// length of the longest prefix, and under that its value, counted from 1. Nothing is 0.
enum trie_layout {
	TRIE_FANOUT = 256,
	TRIE_LONES = 25, // in a block
	TRIE_LONE_BITS = 5,
	TRIE_CHUNK = 128, // blocks
	TRIE_LENGTH_SHIFT = 22,
	TRIE_LONE = 1 << 30,   // above a block's number and the place in it
	TRIE_TABLE = 3U << 30, // above a block's number
};

#define TRIE_NUMBER (TRIE_LONE - 1)
#define LEAF_VALUE ((1 << TRIE_LENGTH_SHIFT) - 1)

// A prefix that is alone under an entry needs no tables, however long it is.
struct lone {
	__be32 prefix[4];
	__be32 mask[4];
	__u32 inside; // the leaves for an address that it holds, and for any other
	__u32 outside;
};

// The first two blocks are the tables for the first byte of IPv4, and of IPv6.
union block {
	__u32 entries[TRIE_FANOUT];
	struct lone lones[TRIE_LONES];
};

// A map cannot grow, so the blocks lie in chunks, which are maps of their own.
#define TRIE(name)                                                       \
	struct {                                                         \
		__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);                \
		__uint(max_entries, 1);                                  \
		__type(key, __u32);                                      \
		__array(                                                 \
			values, struct {                                 \
				__uint(type, BPF_MAP_TYPE_ARRAY);        \
				__uint(map_flags, BPF_F_MMAPABLE);       \
				__uint(max_entries, TRIE_CHUNK);         \
				__uint(key_size, sizeof(__u32));         \
				__uint(value_size, sizeof(union block)); \
			});                                              \
	} name SEC(".maps")

static __always_inline __u32 length_of(__u32 leaf)
{
	return leaf >> TRIE_LENGTH_SHIFT & 0xff;
}

static __always_inline const union block *block_of(void *trie, __u32 number)
{
	__u32 key = number / TRIE_CHUNK;
	void *chunk = bpf_map_lookup_elem(trie, &key);

	key = number % TRIE_CHUNK;
	return chunk ? bpf_map_lookup_elem(chunk, &key) : NULL;
}

static __always_inline __u32 leaf_of_lone(void *trie, __u32 entry, const struct address *address)
{
	const union block *block = block_of(trie, (entry & TRIE_NUMBER) >> TRIE_LONE_BITS);
	__u64 place = entry % (1 << TRIE_LONE_BITS);

	barrier_var(place);
	if (!block || place >= TRIE_LONES)
		return 0;

	const struct lone *lone = &block->lones[place];
	__u32 differs = (address->words[0] ^ lone->prefix[0]) & lone->mask[0];

	if (address->protocol == IPPROTO_IPV6) {
#pragma unroll
		for (int i = 1; i < 4; i++)
			differs |= (address->words[i] ^ lone->prefix[i]) & lone->mask[i];
	}
	return differs ? lone->outside : lone->inside;
}

static __always_inline __u32 entry_for(void *trie, __u32 entry, __u8 byte)
{
	const union block *table = block_of(trie, entry & TRIE_NUMBER);

	return table ? table->entries[byte] : 0;
}

struct descent {
	void *trie;
	const __u8 *bytes;
	__u32 entry;
};

static long descend(__u64 depth, struct descent *descent)
{
	barrier_var(depth);
	descent->entry = entry_for(descent->trie, descent->entry, descent->bytes[(depth + 4) % 16]);
	return descent->entry < TRIE_TABLE ? 1 : 0;
}

// longest_prefix returns the leaf for an address. The bytes that only IPv6 has take a call
// each, which spares the verifier three quarters of its work.
static __always_inline __u32 longest_prefix(void *trie, const struct address *address)
{
	const __u8 *bytes = (const void *)address->words;
	__u32 entry = TRIE_TABLE | (address->protocol == IPPROTO_IPV6);

#pragma unroll
	for (int depth = 0; depth < 4; depth++) {
		entry = entry_for(trie, entry, bytes[depth]);
		if (entry < TRIE_TABLE)
			break;
	}
	if (entry >= TRIE_TABLE) {
		struct descent descent = { trie, bytes, entry };

		bpf_loop(sizeof(address->words) - 4, descend, &descent, 0);
		entry = descent.entry;
	}
	return entry & TRIE_LONE ? leaf_of_lone(trie, entry, address) : entry;
}
