// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The fast path: greedy forest routing from the index, in the same time for any
// number of neighbours and with no branch on the destination.
#pragma once

#include "links.h"

// range_of finds the range that holds a position.
static __always_inline __u64 range_of(const __u32 *tree_buckets, __u32 position)
{
	// Linux 6.1 knows no bound on a swapped word, but does on a 32-bit shift of one.
	__u32 bucket = position >> (__u32)BUCKET_SHIFT;
	__u64 range = tree_buckets[bucket] & RANGE_MASK;
	__u64 steps = STEPS;

#pragma unroll
	for (int step = MAX_STEPS - 1; step >= 0; step--) {
		barrier_var(steps);
		if (steps > step)
			range += below(ELEMENTS(ends)[range + (1 << step) - 1], position) << step;
	}
	return range;
}

// least_key is GFR's minimum over trees and neighbours at once.
static __always_inline __u64 least_key(const __be32 *positions, __u32 lane)
{
	const __be16 *depths = (const void *)(positions + LABELS);
	const __u32 *lane_keys = ELEMENTS(keys) + lane;
	const void *tree_buckets = ELEMENTS(buckets);
	__u64 least = 0;

#pragma unroll
	for (int tree = 0; tree < MAX_TREES; tree++) {
		__u64 range = range_of(tree_buckets, bpf_ntohl(positions[tree]));
		// Swapping all four bytes also shifts the depth into place.
		__u64 key = (__u64)lane_keys[range * LANES] + bpf_ntohl(depths[tree]);

		least = tree ? lesser(least, key) : key;
		if (TREES == tree + 1)
			break;
		tree_buckets += BUCKET_BYTES;
	}
	return least;
}
_Static_assert(KEY_DISTANCE_SHIFT == 16, "least_key shifts by swapping bytes");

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
	return send(ctx, ethernet, FRAME_END(ctx) - (void *)ethernet, link);
}
