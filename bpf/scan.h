// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The scan: the papers' greedy rule, one live neighbour at a time. It serves where the
// index has no answer.
#pragma once

#include "trail.h"
#include "visits.h"

#define VISITS_SHIFT 40 // in a key, above any distance
#define NO_KEY (1ULL << 62)
#define FARTHEST (KEY_DISTANCE_BIAS + 2 * MAX_DEPTH) // that two nodes can be apart

// tree_distance is the distance from a profile's node to a position, less that
// position's depth, plus KEY_DISTANCE_BIAS.
static __always_inline __u32 tree_distance(const struct profile *profile, __u32 position)
{
	const struct span *all = ELEMENTS(spans);
	__u64 first = profile->first, left = profile->count, mask = SPAN_MASK, steps = PROFILE_STEPS;

	// A search that is over stands still. With no branch to follow, the verifier has one path.
#pragma nounroll
	for (__u64 step = 0; step < MAX_STEPS && step < steps; step++) {
		__u64 half = left / 2;
		__s64 is_reached = (__u64)all[(first + half) & mask].first - position - 1;

		barrier_var(is_reached);
		is_reached >>= 63;
		barrier_var(is_reached);
		first += half & is_reached;
		left -= half;
	}
	return all[first & mask].distance;
}

// distance measures from the node at port to the target of the search, plus
// KEY_DISTANCE_BIAS. In a single tree the target's depth is left out, since it
// is the same for every port.
GLOBAL __u32 distance(const struct packet *packet, __u32 port)
{
	if (!packet)
		return 0;

	const struct profile *by_tree = profiles_of(port);
	__u64 least = NO_KEY, only = packet->search.tree;

	barrier_var(only);
	if (only < LABELS)
		return tree_distance(&by_tree[only], packet->search.position);
#pragma nounroll
	for (__u32 tree = 0; tree < MAX_TREES && tree < TREES; tree++) {
		__u32 in_tree = tree_distance(&by_tree[tree], destination(packet, tree));

		least = lesser(least, in_tree + bpf_ntohs(depths_of(packet)[tree]));
	}
	return least;
}

// consider enters one neighbour in the search.
static long consider(__u32 port, struct packet **context)
{
	struct packet *packet = *context;
	const struct neighbour *neighbour = neighbour_at(port);
	struct search *search = &packet->search;
	bool must_be_nearer = search->order == ORDER_NEARER;
	__u64 key = 0;

	if (!is_live(port)) {
		if (!last_resort_to(port) || packet->poor < (neighbour->bridge ? POOR_BRIDGES : POOR_ALL))
			return 0;
		must_be_nearer |= packet->poor == POOR_BRIDGES;
	}
	if (has_mode(MODE_DEPTH_FIRST) && search->order == ORDER_UNVISITED && mark_of(&packet->state.trail, neighbour))
		return 0;
	if (search->order == ORDER_VISITS)
		key = visits_to(&packet->state.visits, neighbour) << VISITS_SHIFT;
	if (key > search->least) // however near it is
		return 0;

	__u64 left = distance(packet, port);

	if (left > FARTHEST) // a leaf, and not the target
		return 0;
	if (must_be_nearer && left >= search->here)
		return 0;
	if (!search->to_hub)
		left += neighbour->extra;
	key |= left << KEY_DISTANCE_SHIFT | neighbour->rank;
	search->least = lesser(search->least, key);
	return 0;
}

// scan returns the port of the live neighbour with the least key.
GLOBAL int scan(struct packet *packet)
{
	struct packet *context = packet;

	if (!packet)
		return STUCK;
	TALLY(scans);
	packet->search.least = NO_KEY;
	bpf_loop(self.neighbours, consider, &context, 0);
	return packet->search.least == NO_KEY ? STUCK : packet->search.least & PORT_MASK;
}
