// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The fast path: greedy forest routing from the index, in the same time for any
// number of neighbours.
#pragma once

#include "links.h"
#include "seats.h"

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

// The best neighbours over some trees.
struct best {
	__u64 key;
	__u64 seats;
};

// better_of has the seats of both if they are as good.
static __always_inline struct best better_of(struct best a, struct best b)
{
	__s64 loss = b.key - a.key;
	__s64 keeps_a = ~loss, takes_b = loss - 1;

	barrier_var(keeps_a);
	barrier_var(takes_b);
	keeps_a >>= 63;
	takes_b >>= 63;
	barrier_var(keeps_a);
	barrier_var(takes_b);
	return (struct best){ a.key + (loss & takes_b), (a.seats & keeps_a) | (b.seats & takes_b) };
}

static __always_inline struct best best_in(__u64 range, __be16 depth)
{
	const struct group *group = &ELEMENTS(groups)[range];

	// Swapping all four bytes also shifts the depth into place.
	return (struct best){ (__u64)group->key + bpf_ntohl(depth), group->seats };
}
_Static_assert(KEY_DISTANCE_SHIFT == 16, "best_in shifts by swapping bytes");

// best_in_four is best_in_forest for the usual number of trees, written out, with no call in it. It
// reports whether that was enough, as it is unless a bucket is cut.
static __always_inline bool best_in_four(const __be32 *positions, const __be16 *depths, struct best *best)
{
	const __u32 *tree_buckets = ELEMENTS(buckets);
	__u64 stride = 1ULL << BUCKET_BITS, mask = RANGE_MASK, ranges[4];
	__u32 shift = BUCKET_SHIFT;

#pragma unroll
	for (int tree = 0; tree < 4; tree++, tree_buckets += stride) {
		barrier_var(tree_buckets);
		ranges[tree] = tree_buckets[bpf_ntohl(positions[tree]) >> shift];
	}
	if (unlikely((ranges[0] | ranges[1] | ranges[2] | ranges[3]) >= CUT_BUCKET))
		return false;
	*best = best_in(ranges[0] & mask, depths[0]);
#pragma unroll
	for (int tree = 1; tree < 4; tree++)
		*best = better_of(*best, best_in(ranges[tree] & mask, depths[tree]));
	return true;
}

// best_in_forest is GFR's minimum over trees and neighbours at once.
static __always_inline struct best best_in_forest(const __be32 *positions)
{
	const __be16 *depths = (const void *)(positions + LABELS);
	struct best best;

	barrier_var(depths);
	if (TREES == 4 && likely(best_in_four(positions, depths, &best)))
		return best;
	best = best_in(range_of(0, bpf_ntohl(positions[0])), depths[0]);
#pragma nounroll
	for (__u64 tree = 1; tree < MAX_TREES && tree < TREES; tree++)
		best = better_of(best, best_in(range_of(tree, bpf_ntohl(positions[tree])), depths[tree]));
	return best;
}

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
	struct best best = best_in_forest((const void *)(header + 1));
	__u64 bits = spread(header);
	const struct link *link = link_to(port_at(best.key, seat_among(best.seats, bits)), bits);

	if (unlikely(!(best.key & KEY_NEIGHBOUR) || !link || !header->hop_limit))
		return to_ladder(ctx);
	header->hop_limit = bpf_htons(bpf_ntohs(header->hop_limit) - 1);
	return send(ctx, ethernet, link);
}
