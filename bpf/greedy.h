// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The greedy steps that the rules of recovery are made of. They come from the index, so
// they cost the same for any number of neighbours.
#pragma once

#include "index.h"
#include "scan.h"

// aim sets the target of the next step in one tree. The packet's flow breaks ties.
static __always_inline void aim(struct packet *packet, __u64 tree, __u32 position)
{
	barrier_var(tree);
	if (tree >= LABELS) // no rule asks for such a tree, but the verifier cannot know
		tree = 0;

	__u32 lane = lane_of(spread(&packet->header));
	__u64 range = range_of(tree, position);
	const struct bearing *bearing = &ELEMENTS(bearings)[range];

	packet->search = (struct search){
		.least = key_of(range, lane),
		.nearest = bearing->nearest,
		.position = position,
		.here = bearing->own,
		.along = bearing->along,
		.tree = tree,
		.lane = lane,
	};
}

// aim_in_forest makes the destination the target, in whichever greedy tree it is nearest.
GLOBAL int aim_in_forest(struct packet *packet)
{
	if (!packet)
		return 0;

	__u32 lane = lane_of(spread(&packet->header));
	__u64 least = NO_KEY, nearest = NO_KEY, here = NO_KEY;

#pragma nounroll
	for (__u32 tree = 0; tree < MAX_TREES && tree < TREES; tree++) {
		__u64 range = range_of(tree, destination(packet, tree));
		__u64 depth = bpf_ntohs(packet->depths[tree]);
		const struct bearing *bearing = &ELEMENTS(bearings)[range];

		least = lesser(least, key_of(range, lane) + (depth << KEY_DISTANCE_SHIFT));
		nearest = lesser(nearest, bearing->nearest + (depth << KEY_DISTANCE_SHIFT));
		here = lesser(here, bearing->own + depth);
	}
	packet->search =
		(struct search){ .least = least, .nearest = nearest, .here = here, .tree = FOREST, .lane = lane };
	return 0;
}

// best_neighbour returns what the scan would. The index lists every live neighbour, and
// for a moment after a failure a dead one too.
static __always_inline int best_neighbour(struct packet *packet)
{
	const struct search *search = &packet->search;
	__u64 key = search->to_hub ? search->nearest : search->least;
	__u32 port = port_of(key, search->lane);

	if (unlikely(packet->desperate && self.last_resorts))
		return scan(packet);
	if (!(search->nearest & KEY_NEIGHBOUR))
		return STUCK;
	// The key is the node's own if the nearer neighbours all lie over long links.
	if (likely(key & KEY_NEIGHBOUR && is_live(port)))
		return port;
	return scan(packet);
}

enum step_flag {
	SHORTCUTS = HUB_SHORTCUTS, // any link that leads nearer will do, and not only the tree's
	TO_HUB = 2,		   // the links' lengths do not count, and every flow breaks ties alike
};

// step returns the next hop towards a position in one tree.
GLOBAL int step(struct packet *packet, __u32 tree, __u32 position, __u32 flags)
{
	if (!packet)
		return STUCK;
	aim(packet, tree, position);
	if (flags & TO_HUB) {
		packet->search.lane = 0;
		packet->search.to_hub = true;
	}
	if (flags & SHORTCUTS)
		return best_neighbour(packet);

	__u32 along = packet->search.along;

	return along != NO_PORT && is_live(along) ? along : STUCK;
}

// gfr routes on the least distance over the forest.
static __always_inline int gfr(struct packet *packet)
{
	aim_in_forest(packet);
	return best_neighbour(packet);
}

// greedy routes to the destination in one tree.
static __always_inline int greedy(struct packet *packet, __u32 tree, bool shortcuts)
{
	return step(packet, tree, destination(packet, tree), shortcuts ? SHORTCUTS : 0);
}

// to_root routes to the root of one tree, whose position is 0.
static __always_inline int to_root(struct packet *packet, __u32 tree)
{
	return step(packet, tree, 0, SHORTCUTS);
}
