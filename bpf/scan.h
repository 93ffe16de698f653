// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The scan: the papers' greedy rule, one live neighbour at a time. It serves where the
// index has no answer.
#pragma once

#include "packet.h"

#define SELF (self.neighbours) // the node's own place among its neighbours
#define VISITS_SHIFT 40	       // in a key, above any distance
#define NO_KEY (1ULL << 62)

static __always_inline const struct coordinate *coordinate_of(__u32 port, __u32 tree)
{
	__u32 at = port * LABELS + tree;

	return bpf_map_lookup_elem(&coordinates, &at);
}

// interval_of returns the positions in the subtree of the node at port.
static __always_inline struct interval interval_of(__u32 port, __u32 tree)
{
	const struct coordinate *coordinate = coordinate_of(port, tree);
	__u32 at = coordinate ? coordinate->chain + coordinate->depth : 0;
	const struct ancestor *own = bpf_map_lookup_elem(&intervals, &at);

	return own ? own->interval : (struct interval){};
}

// tree_distance is the distance from the node at port to a position, less that
// position's depth, plus KEY_DISTANCE_BIAS.
GLOBAL int tree_distance(__u32 port, __u32 tree, __u32 position)
{
	const struct coordinate *coordinate = coordinate_of(port, tree);

	if (!coordinate)
		return 0;

	// The intervals nest, so those that hold the position come first: halve the
	// chain until the deepest of them is left.
	__u32 ancestor = coordinate->chain, left = coordinate->depth + 1;

	for (int step = 0; 1 << step <= MAX_DEPTH && left > 1; step++) {
		__u32 half = left / 2, at = ancestor + half;
		const struct ancestor *middle = bpf_map_lookup_elem(&intervals, &at);

		if (!middle)
			return 0;

		const struct interval *interval = &middle->interval;

		ancestor += half & (below(interval->last - interval->first, position - interval->first) - 1);
		left -= half;
	}

	__u32 at = ancestor;
	const struct ancestor *deepest = bpf_map_lookup_elem(&intervals, &at);

	return deepest ? deepest->distance : 0;
}

// distance measures from the node at port to the target of the search, plus
// KEY_DISTANCE_BIAS. In a single tree the target's depth is left out, since it
// is the same for every port.
GLOBAL int distance(const struct packet *packet, __u32 port)
{
	__u64 least = NO_KEY;

	if (!packet)
		return 0;
	if (packet->search.tree != FOREST)
		return tree_distance(port, packet->search.tree, packet->search.position);
	for (__u32 tree = 0; tree < MAX_TREES && tree < TREES; tree++) {
		__u32 in_tree = tree_distance(port, tree, destination(packet, tree));

		least = lesser(least, in_tree + bpf_ntohs(packet->depths[tree]));
	}
	return least;
}

// counter_of is a node's place in the visit table. Nodes that share one in this
// round have different ones in the next.
static __always_inline __u32 counter_of(const struct packet *packet, const struct neighbour *node)
{
	__u32 round = bpf_ntohs(packet->state.visits.round);

	return (node->number + round * (node->number / VISIT_COUNTERS)) % VISIT_COUNTERS;
}

static __always_inline __u64 visits_to(const struct packet *packet, const struct neighbour *node)
{
	__u32 counter = counter_of(packet, node);

	return packet->state.visits.counters[counter / 4] >> counter % 4 * 2 & MAX_VISITS;
}

// consider enters one neighbour in the search.
GLOBAL int consider(struct packet *packet, __u32 port)
{
	__u32 at = port;
	const struct neighbour *neighbour = bpf_map_lookup_elem(&neighbours, &at);

	if (!packet || !neighbour)
		return 0;
	if (!is_live(port) && !(packet->desperate && last_resort_to(port)))
		return 0;

	struct search *search = &packet->search;
	__u64 left = (__u32)distance(packet, port);

	if (left >= search->here && !search->pressure)
		return 0;
	if (!search->to_hub)
		left += neighbour->extra;

	__u64 key = left << KEY_DISTANCE_SHIFT | KEY_NEIGHBOUR | scramble(neighbour->rank, search->lane);

	if (search->pressure)
		key |= visits_to(packet, neighbour) << VISITS_SHIFT;
	search->least = lesser(search->least, key);
	return 0;
}

static long consider_each(__u32 port, struct packet **packet)
{
	consider(*packet, port);
	return 0;
}

// scan returns the port of the live neighbour with the least key. Unless under
// pressure, that neighbour must be nearer the target than this node.
GLOBAL int scan(struct packet *packet)
{
	struct packet *context = packet;

	if (!packet)
		return STUCK;
	TALLY(scans);
	packet->search.least = NO_KEY;
	bpf_loop(self.neighbours, consider_each, &context, 0);
	if (!(packet->search.least & KEY_NEIGHBOUR))
		return STUCK;
	return port_of(packet->search.least, packet->search.lane);
}
