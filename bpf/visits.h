// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Gravity-pressure's table of visits.
#pragma once

#include "packet.h"

// counter_of is a node's place in the table. Nodes that share one in this
// round have different ones in the next.
static __always_inline __u32 counter_of(const struct visits *visits, const struct neighbour *node)
{
	__u32 round = bpf_ntohs(visits->round);

	return (node->number + round * (node->number / VISIT_COUNTERS)) % VISIT_COUNTERS;
}

static __always_inline __u64 visits_to(const struct visits *visits, const struct neighbour *node)
{
	__u32 counter = counter_of(visits, node);

	return visits->counters[counter / 4] >> counter % 4 * 2 & MAX_VISITS;
}

// visit counts a visit to this node, and reports whether its counter had room.
static __always_inline bool visit(struct visits *visits)
{
	const struct neighbour *own = neighbour_at(SELF);
	__u32 counter = counter_of(visits, own);

	if (visits_to(visits, own) == MAX_VISITS)
		return false;
	visits->counters[counter / 4] += 1 << counter % 4 * 2;
	return true;
}

// next_round empties the table, and reports whether the packet had a round left.
static __always_inline bool next_round(struct visits *visits)
{
	__u32 round = bpf_ntohs(visits->round) + 1;

	if (round >= self.rounds)
		return false;
	visits->round = bpf_htons(round);
	__builtin_memset(visits->counters, 0, sizeof(visits->counters));
	return true;
}
