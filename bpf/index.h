// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The fast path: greedy forest routing from the index, in the same time for any
// number of neighbours.
#pragma once

#include "links.h"

static long halve_ranges(__u32 step, struct halving *ranges)
{
	__u32 half = ranges->left / 2;
	__u32 end = ELEMENTS(ends)[(ranges->first + half - 1) & RANGE_MASK];

	return keep_half(ranges, below(end, ranges->position));
}

// bucket_of returns the one for a position. Another follows the last.
static __always_inline const __u32 *bucket_of(__u64 tree, __u32 position)
{
	// Linux 6.1 knows no bound on a swapped word, but does on a 32-bit shift of one.
	__u32 bucket = position >> (__u32)BUCKET_SHIFT;
	const __u32 *tree_buckets = ELEMENTS(buckets) + (tree << BUCKET_BITS);

	return &tree_buckets[bucket];
}

// search_bucket finds the range that holds a position, in a bucket that has several.
GLOBAL int search_bucket(__u64 tree, __u32 position)
{
	if (tree >= LABELS)
		return 0;

	const __u32 *bucket = bucket_of(tree, position);
	__u32 first = bucket[0] & RANGE_MASK, last = bucket[1] & RANGE_MASK;
	struct halving ranges = { position, first, last - first + 1 };

	bpf_loop(MAX_STEPS, halve_ranges, &ranges, 0);
	return ranges.first;
}

// range_of finds the range that holds a position. There are so many buckets that few, if
// any, have more than one, and the branch is foreseen.
static __always_inline __u64 range_of(__u64 tree, __u32 position)
{
	__u32 range = *bucket_of(tree, position);

	if (unlikely(range & CUT_BUCKET))
		range = search_bucket(tree, position);
	return range & RANGE_MASK;
}

static __always_inline __u64 key_of(__u64 range, __u32 lane)
{
	const __u32 *lane_keys = ELEMENTS(keys) + lane;

	barrier_var(lane_keys); // or clang would OR the two, whose bounds Linux 6.1 then loses
	return lane_keys[range * LANES];
}

static __always_inline __u64 key_in(__u64 tree, const __be32 *positions, __u32 lane)
{
	const __be16 *depths = (const void *)(positions + LABELS);
	__u64 range = range_of(tree, bpf_ntohl(positions[tree]));

	// Swapping all four bytes also shifts the depth into place.
	return key_of(range, lane) + bpf_ntohl(depths[tree]);
}

// least_key is GFR's minimum over trees and neighbours at once. Only the usual four
// trees are written out, since the kernel takes longer to load a longer program.
static __always_inline __u64 least_key(const __be32 *positions, __u32 lane)
{
	__u64 least = key_in(0, positions, lane);

#pragma unroll
	for (int tree = 1; tree < 4; tree++) {
		if (TREES == tree)
			return least;
		least = lesser(least, key_in(tree, positions, lane));
	}
#pragma nounroll
	for (__u64 tree = 4; tree < MAX_TREES && tree < TREES; tree++)
		least = lesser(least, key_in(tree, positions, lane));
	return least;
}
_Static_assert(KEY_DISTANCE_SHIFT == 16, "key_in shifts by swapping bytes");

// to_ladder leaves the frame, unchanged, to the program that handles every case.
static __always_inline int to_ladder(struct xdp_md *ctx)
{
	bpf_tail_call(ctx, &jumps, JUMP_LADDER);
	return drop(ctx, DROP_NO_PROGRAM);
}

// forward sends on a greedy frame whose labels are known to be all there.
static __always_inline int forward(struct xdp_md *ctx, struct ethhdr *ethernet)
{
	struct header *header = (void *)(ethernet + 1);
	__u64 key = least_key((const void *)(header + 1), lane_of(spread(header)));
	__u32 bits = spread(header), port = port_of(key, lane_of(bits));
	const struct link *link = link_to(port, bits);

	// The index may still list a neighbour that has just gone down.
	if (unlikely(!(key & KEY_NEIGHBOUR) || !link || !header->hop_limit))
		return to_ladder(ctx);
	header->hop_limit = bpf_htons(bpf_ntohs(header->hop_limit) - 1);
	return send(ctx, ethernet, link);
}
