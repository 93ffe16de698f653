// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The directory, from IP address to labels. Only the edge reads it. A prefix leads to a
// set of gateways, and the set to the labels of those that are chosen. Only the second step
// belongs to an epoch, so either can change without the other.
#pragma once

#include "lots.h"
#include "trie.h"

enum directory_constant {
	CHOICE_SLOTS = 32,
	NO_GATEWAY = LEAF_VALUE,
	HOST_MULTIPLIER = 0x9e3779b1, // 2^32 over the golden ratio
};

// The labels of a gateway, or of one of the nodes' own addresses, as they stand in a
// header. The loader makes the room for them.
struct destination {
	struct address address; // of a node
	union {
		__u32 next; // of a node: that with the same hash, counted from 1
		__u32 seed; // of a gateway: what it draws its lots with
	};
	__be32 labels[];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__uint(value_size, sizeof(struct destination));
} destinations SEC(".maps");

SIZED_ARRAY(__u32, hosts); // hash of an address -> destination, counted from 1

// What the first words of the nodes' addresses have in common, for IPv4 and IPv6. It rules most
// other addresses out, with a branch that is foreseen.
struct host_pool {
	__be32 word;
	__be32 mask;
} host_pools[2] SEC(".data.host_pools");

#define HOST_SHIFT CONSTANT(shape_host_shift)

TRIE(networks); // prefix -> set

// A choice lists the destinations that share a set's flows, counted from 1, up to the first 0.
// One that has gone leaves NO_GATEWAY, so that the others keep their places under traffic.
struct choice {
	__u32 gateways[CHOICE_SLOTS];
};
MAP_ARRAY(struct choice, choices); // by set

// Most sets have one destination. This has it, or else 0, and stays in the cache.
SIZED_ARRAY(__u32, sole_choices);
#define SETS CONSTANT(shape_sets)

// destination_at takes a leaf.
static __always_inline const struct destination *destination_at(__u32 leaf)
{
	__u32 at = (leaf & LEAF_VALUE) - 1;

	return bpf_map_lookup_elem(&destinations, &at);
}

// hash_of has its best bits at the top. It spreads a run of addresses evenly.
static __always_inline __u32 hash_of(const struct address *address)
{
	const __be32 *words = address->words;
	__u32 middle = (bpf_ntohl(words[1]) * HOST_MULTIPLIER + bpf_ntohl(words[2])) * HOST_MULTIPLIER;

	return (bpf_ntohl(words[0]) + middle + bpf_ntohl(words[3])) * HOST_MULTIPLIER;
}

static __always_inline bool is_same(const struct address *a, const struct address *b)
{
	__u32 differs = a->protocol ^ b->protocol;

#pragma unroll
	for (int i = 0; i < 4; i++)
		differs |= a->words[i] ^ b->words[i];
	return !differs;
}

struct host_search {
	const struct address *address;
	__u32 found;
};

// compare_host returns 1 if the search is over, and otherwise moves it on.
static __always_inline long compare_host(struct host_search *search)
{
	const struct destination *host = destination_at(search->found);

	if (!host || is_same(&host->address, search->address))
		return 1;
	search->found = host->next;
	return search->found ? 0 : 1;
}

static long compare_later_host(__u32 step, struct host_search *search)
{
	return compare_host(search);
}

// find_host returns the destination that has an address for its own, counted from 1.
static __always_inline __u32 find_host(const struct address *address)
{
	const struct host_pool *pool = address->protocol == IPPROTO_IPV6 ? &host_pools[1] : &host_pools[0];

	if ((address->words[0] ^ pool->word) & pool->mask)
		return 0;

	struct host_search search = { address, ELEMENTS(hosts)[hash_of(address) >> (__u32)HOST_SHIFT] };

	if (search.found && !compare_host(&search))
		bpf_loop(LEAF_VALUE, compare_later_host, &search, 0);
	return search.found;
}

#define LOT_BITS 31 // as many as lesser can compare
#define NO_LOT (((1ULL << LOT_BITS) - 1) << 32)

struct lottery {
	const struct choice *choice;
	__u64 lowest; // lot, in the upper word, and in the lower the destination that drew it
	__u32 hash;
};

static long draw_lot(__u32 place, struct lottery *lottery)
{
	__u32 leaf = lottery->choice->gateways[place % CHOICE_SLOTS];
	const struct destination *gateway = destination_at(leaf);

	if (gateway) {
		__u64 drawn = lot(lottery->hash, gateway->seed) >> (64 - LOT_BITS);

		lottery->lowest = lesser(lottery->lowest, drawn << 32 | leaf);
	}
	return leaf ? 0 : 1;
}

GLOBAL __u32 draw_gateway(__u32 set, __u32 hash)
{
	__u32 key = set;
	struct lottery lottery = { bpf_map_lookup_elem(&choices, &key), NO_LOT, hash };

	if (lottery.choice)
		bpf_loop(CHOICE_SLOTS, draw_lot, &lottery, 0);
	return lottery.lowest;
}

// choose returns the destination for a flow to a set of gateways.
static __always_inline __u32 choose(__u64 set, __u32 hash)
{
	barrier_var(set);
	if (set >= SETS)
		return 0;

	return ELEMENTS(sole_choices)[set] ?: draw_gateway(set, hash);
}

#define LEAF_OF_HOST (1 << 30)

// find returns a leaf with the destination for a flow to an address. The nodes' own
// addresses come first, since no prefix is longer.
static __always_inline __u32 find(const struct address *address, __u32 hash)
{
	__u32 host = find_host(address);

	if (host)
		return LEAF_OF_HOST | (address->protocol == IPPROTO_IPV6 ? 128 : 32) << TRIE_LENGTH_SHIFT | host;

	__u32 leaf = longest_prefix(&networks, address);

	return (leaf & ~LEAF_VALUE) | choose((leaf & LEAF_VALUE) - 1, hash);
}

// look_up is find, for where a call matters less than the verifier's time.
GLOBAL __u32 look_up(const struct address *address, __u32 hash)
{
	return address ? find(address, hash) : 0;
}

static __always_inline const __be32 *labels_at(__u32 leaf)
{
	const struct destination *destination = destination_at(leaf);

	return destination ? destination->labels : NULL;
}
