// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The ladder of recovery rules. A packet that is stuck on one rung climbs to the
// next that its scheme has, and never comes down, so it cannot cycle between them.
// Links that lose packets count as dead, until the last rung.
#pragma once

#include "depthfirst.h"
#include "lfr.h"
#include "nfr.h"
#include "pressure.h"
#include "returns.h"
#include "rrl.h"

// climb moves a packet that is on a lower rung to the one that starts with mode.
static __always_inline void climb(struct packet *packet, enum mode mode)
{
	if (packet->header.mode >= mode)
		return;
	packet->header.mode = mode;
	packet->header.direction = DIRECTION_NONE;
	packet->header.state_size = 0;
}

// is_late reports whether a detour has used up all but the hops that a depth-first search may need.
// So that search has its turn, however many failures the rungs before it meet.
static __always_inline bool is_late(const struct packet *packet)
{
	return has_mode(MODE_DEPTH_FIRST) && bpf_ntohs(packet->header.hop_limit) <= self.search_hops;
}

// next_hop returns a port, or the negated reason to drop the packet.
static __always_inline int next_hop(struct packet *packet)
{
	int next = STUCK;
	bool was_greedy = packet->header.mode == MODE_GREEDY;

	packet->poor = POOR_NONE;
	packet->spread = spread(&packet->header);
	if (was_greedy)
		next = gfr(packet);
	else if (is_late(packet))
		climb(packet, MODE_DEPTH_FIRST);
	if (next == STUCK && has_mode(MODE_LFR_BEFORE_ROOT) && packet->header.mode <= MODE_LFR_AFTER_ROOT) {
		climb(packet, MODE_LFR_BEFORE_ROOT);
		next = lfr(packet);
	}
	if (next == STUCK && has_mode(MODE_ILFR) && packet->header.mode <= MODE_ILFR) {
		climb(packet, MODE_PRIMARY);
		next = ilfr(packet);
	}
	if (next == STUCK && has_mode(MODE_NFR) && packet->header.mode <= MODE_NFR) {
		climb(packet, MODE_NFR);
		next = nfr(packet);
	}
	if (next == STUCK && has_mode(MODE_DEPTH_FIRST) && plan_has(MODE_DEPTH_FIRST)) {
		climb(packet, MODE_DEPTH_FIRST);
		return depth_first(packet);
	}
	if (next == STUCK && has_mode(MODE_PRESSURE)) {
		climb(packet, MODE_GRAVITY);
		next = gravity_pressure(packet);
	}
	if (next == STUCK && has_mode(MODE_LAYER)) {
		climb(packet, MODE_LAYER);
		next = rrl(packet);
	}
	if (next == STUCK && !has_mode(MODE_PRESSURE) && was_greedy) {
		packet->header.mode = MODE_GREEDY;
		packet->header.direction = DIRECTION_NONE;
		packet->header.state_size = 0;
		packet->poor = POOR_ALL;
		aim_by_call(packet);
		next = best_by_call(packet);
	}
	return next;
}

// forward_by_ladder sends on a packet of this epoch, in any mode.
static __always_inline int forward_by_ladder(struct xdp_md *ctx, struct packet *packet)
{
	struct header *header = &packet->header;
	int reason = read_packet(ctx, packet);
	__u32 old_size = header->state_size;

	if (reason)
		return drop(ctx, reason);
	if (packet->labels[0] == self.position)
		return deliver(ctx, header->protocol, HEADER_SIZE + old_size);
	if (!header->hop_limit)
		return give_up(ctx, packet, old_size, DROP_HOP_LIMIT);

	int port = next_hop(packet);

	if (port < 0)
		return give_up(ctx, packet, old_size, -port);

	const struct link *link = link_to(port, packet->spread);

	if (!link)
		link = last_resort_to(port);
	if (!link) // it went down during the scan
		return drop(ctx, DROP_DEAD_END);
	header->hop_limit = bpf_htons(bpf_ntohs(header->hop_limit) - 1);
	if (!write_back(ctx, packet, old_size))
		return drop(ctx, DROP_NO_HEADROOM);

	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	ethernet->h_proto = bpf_htons(ETHER_TYPE);
	if (header->mode != MODE_GREEDY || header->protocol < PROTOCOL_RETURNED) // those may have no faster way
		COUNT(scanned[header->mode % MODE_ROOM]);
	return send(ctx, ethernet, link);
}
