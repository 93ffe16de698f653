// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A depth-first search that tries the nearest neighbour first. It crosses no link more than
// twice in a round, and reaches every node that any path leads to.
#pragma once

#include "greedy.h"

// advance sends the packet to a neighbour that it has not been to.
GLOBAL int advance(struct packet *packet)
{
	if (!packet)
		return STUCK;

	struct trail *trail = &packet->state.trail;

	if (trail->round == ROUND_CLEAN && self.last_resorts)
		trail->round = ROUND_PASSED_POOR;
	packet->poor = trail->round == ROUND_POOR_TOO ? POOR_ALL : POOR_BRIDGES;
	aim_by_call(packet);
	packet->search.order = ORDER_UNVISITED;

	int next = stand_in(packet);

	if (next == STUCK || mark_of(trail, neighbour_at(next)))
		next = scan(packet);
	if (next != STUCK && neighbour_at(next)->mark_bits) // a leaf has none
		set_mark(trail, neighbour_at(next), neighbour_at(next)->back + 1);
	return next;
}

// retreat sends the packet back to the node that it first came from.
static __always_inline int retreat(const struct trail *trail)
{
	__u32 back = mark_of(trail, neighbour_at(SELF)) - 1;

	return back < self.neighbours && (is_live(back) || last_resort_to(back)) ? back : STUCK;
}

static __always_inline int depth_first(struct packet *packet)
{
	struct trail *trail = &packet->state.trail;

	if (!packet->header.state_size) {
		packet->header.state_size = sizeof(*trail);
		begin_round(trail, ROUND_CLEAN);
	}

	int next = advance(packet);

	if (next != STUCK)
		return next;
	if (bpf_ntohs(trail->start) != neighbour_at(SELF)->mark) {
		next = retreat(trail);
		if (next != STUCK)
			return next;
		begin_round(trail, trail->round); // the way back has failed meanwhile
		next = advance(packet);
	}
	if (next == STUCK && trail->round == ROUND_PASSED_POOR) {
		begin_round(trail, ROUND_POOR_TOO);
		next = advance(packet);
	}
	return next == STUCK ? SEARCHED_OUT : next;
}
