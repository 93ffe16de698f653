// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The greedy steps that the rules of recovery are made of. They come from the index, so
// they cost the same for any number of neighbours.
#pragma once

#include "scan.h"

// aim sets the target of the next step in one tree. The packet's flow breaks ties.
static __always_inline void aim(struct packet *packet, __u64 tree, __u32 position)
{
	barrier_var(tree);
	if (tree >= LABELS) // no rule asks for such a tree, but the verifier cannot know
		tree = 0;

	__u64 range = range_of(tree, position);
	const struct group *group = &ELEMENTS(groups)[range];
	const struct bearing *bearing = &ELEMENTS(bearings)[range];

	packet->search = (struct search){
		.group = { group->key, group->seats },
		.least = group->stand_in,
		.nearest = bearing->nearest,
		.position = position,
		.here = bearing->own,
		.along = bearing->along,
		.tree = tree,
	};
}

// aim_in_forest makes the destination the target, in whichever greedy tree it is nearest.
static __always_inline void aim_in_forest(struct packet *packet)
{
	struct search search = { .group = { NO_KEY }, .least = NO_KEY, .nearest = NO_KEY, .tree = FOREST };
	__u64 here = NO_KEY;

#pragma nounroll
	for (__u32 tree = 0; tree < MAX_TREES && tree < TREES; tree++) {
		__u64 range = range_of(tree, destination(packet, tree));
		__u64 depth = bpf_ntohs(depths_of(packet)[tree]), in_key = depth << KEY_DISTANCE_SHIFT;
		const struct group *group = &ELEMENTS(groups)[range];
		const struct bearing *bearing = &ELEMENTS(bearings)[range];

		search.group = better_of(search.group, (struct best){ group->key + in_key, group->seats });
		search.least = lesser(search.least, group->stand_in + in_key);
		search.nearest = lesser(search.nearest, bearing->nearest + in_key);
		here = lesser(here, bearing->own + depth);
	}
	search.here = here;
	packet->search = search;
}

// aim_by_call is aim_in_forest for the last rung, where a call matters less than the verifier's time.
GLOBAL int aim_by_call(struct packet *packet)
{
	if (packet)
		aim_in_forest(packet);
	return 0;
}

// A drawing is one flow's way through a group.
struct drawing {
	struct best group;
	__u64 bits;
	__u64 seat;
};

// redraw strikes off the member that was drawn. So each flow has an order of the members,
// whoever lives, and no failure moves a flow that it does not hit.
static long redraw(__u32 attempt, struct drawing *drawing)
{
	drawing->group.seats &= ~(1ULL << drawing->seat % BANK_SEATS);
	if (!drawing->group.seats)
		return 1;
	drawing->bits = stir(drawing->bits);
	drawing->seat = seat_among(drawing->group.seats, drawing->bits);
	return is_live(port_at(drawing->group.key, drawing->seat)) ? 1 : 0;
}

// other_member is for a flow whose own seat in the best group is a dead neighbour's.
GLOBAL int other_member(const struct packet *packet, __u64 seat)
{
	if (!packet)
		return STUCK;

	struct drawing drawing = { packet->search.group, packet->spread, seat };

	bpf_loop(BANK_SEATS, redraw, &drawing, 0);
	return drawing.group.seats ? port_at(drawing.group.key, drawing.seat) : STUCK;
}

// live_member returns that of the best group which carries the packet's flow.
static __always_inline int live_member(const struct packet *packet)
{
	const struct best *group = &packet->search.group;
	__u64 seat = seat_among(group->seats, packet->spread);
	__u32 port = port_at(group->key, seat);

	if (likely(is_live(port)))
		return port;
	return group->seats & (group->seats - 1) ? other_member(packet, seat) : STUCK;
}

// best_neighbour returns the best of the live neighbours that are nearer the target than this node.
static __always_inline int best_neighbour(struct packet *packet)
{
	const struct search *search = &packet->search;
	__u64 key = search->to_hub ? search->nearest : search->least;

	if (unlikely(packet->poor && self.last_resorts))
		return scan(packet);
	if (!(search->nearest & KEY_NEIGHBOUR))
		return STUCK;
	if (!search->to_hub && search->group.key & KEY_NEIGHBOUR) {
		int member = live_member(packet);

		if (member != STUCK)
			return member;
	}
	// The key is the node's own if the nearer neighbours all lie over long links. For a
	// moment after a failure it may name a dead one.
	return key & KEY_NEIGHBOUR && is_live(key) ? key & PORT_MASK : scan(packet);
}

// best_by_call is best_neighbour for the last rung, likewise.
GLOBAL int best_by_call(struct packet *packet)
{
	return packet ? best_neighbour(packet) : STUCK;
}

// stand_in returns the best of the live neighbours, if the index knows that for sure. Where nothing
// else counts against it, no scan could find a better.
static __always_inline int stand_in(const struct packet *packet)
{
	__u64 key = packet->search.least;

	return key & KEY_NEIGHBOUR && !self.last_resorts && is_live(key) ? key & PORT_MASK : STUCK;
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
	packet->search.to_hub = flags & TO_HUB;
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

// greedy_in_primary is greedy with no call, for the rule that most detours start with.
static __always_inline int greedy_in_primary(struct packet *packet)
{
	aim(packet, PRIMARY, destination(packet, PRIMARY));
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
