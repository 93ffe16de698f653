// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The ladder's working copy of a header, which may grow or shrink on the way.
#pragma once

#include "links.h"

#define FOREST 0xff // in place of a tree: the least distance over the greedy trees

// What a scan looks for, and the least key that it has found.
struct search {
	__u64 least;
	__u32 position; // of the target, unless the tree is FOREST
	__u8 tree;
	__u8 lane;
	bool shortcuts;
	bool dead_too;
	bool pressure; // the fewest visits come before the distance
};

struct packet {
	struct search search;
	struct header header;
	__be32 positions[MAX_LABELS];
	__be16 depths[MAX_LABELS];
	union state state;
};

static __always_inline __u32 destination(const struct packet *packet, __u32 tree)
{
	return bpf_ntohl(packet->positions[tree % MAX_LABELS]);
}

static __always_inline bool has_mode(__u32 mode)
{
	return mode < MODE_COUNT && MODES >> mode & 1;
}

// well_formed reports whether the header is one that its mode can produce.
GLOBAL int well_formed(const struct packet *packet)
{
	if (!packet)
		return false;

	__u32 size = packet->header.state_size, direction = packet->header.direction;
	bool directed = direction == DIRECTION_UPWARD || direction == DIRECTION_DOWNWARD;

	if (packet->header.labels != LABELS || !has_mode(packet->header.mode))
		return false;
	switch (packet->header.mode) {
	case MODE_LFR_BEFORE_ROOT:
	case MODE_LFR_AFTER_ROOT:
		return directed && !size;
	case MODE_ILFR:
		return directed && size == sizeof(struct detector);
	case MODE_NFR:
		return !direction && size % sizeof(struct hub) == 0 && size <= sizeof(packet->state.hubs);
	case MODE_GRAVITY:
	case MODE_PRESSURE:
		return !direction && size == sizeof(struct visits);
	case MODE_LAYER:
		return !direction && size == sizeof(struct layer);
	default:
		return !direction && !size;
	}
}

#define POSITIONS_AT (ETH_HLEN + sizeof(struct header))
#define DEPTHS_AT (POSITIONS_AT + LABELS * sizeof(__be32))
#define STATE_AT (ETH_HLEN + HEADER_SIZE)

// state_size is the size of the state in a form that the verifier can bound.
static __always_inline __u64 state_size(const struct packet *packet)
{
	__u64 size = packet->header.state_size;

	barrier_var(size);
	return size <= sizeof(packet->state) ? size : 0;
}

// read_rest copies what follows the fixed header, and reports whether it was there.
static __always_inline bool read_rest(struct xdp_md *ctx, struct packet *packet)
{
	__u64 size = state_size(packet);

	barrier_var(size);
	if (size >= 1 && bpf_xdp_load_bytes(ctx, STATE_AT, &packet->state, size))
		return false;
	return !bpf_xdp_load_bytes(ctx, POSITIONS_AT, packet->positions, LABELS * sizeof(__be32)) &&
	       !bpf_xdp_load_bytes(ctx, DEPTHS_AT, packet->depths, LABELS * sizeof(__be16));
}

// write_back replaces a header that had old_size bytes of state, and reports
// whether there was room.
GLOBAL int write_back(struct xdp_md *ctx, struct packet *packet, __u32 old_size)
{
	if (!packet)
		return false;

	__u64 size = state_size(packet);

	if (size != old_size) {
		if (bpf_xdp_adjust_head(ctx, old_size - size))
			return false;
		bpf_xdp_store_bytes(ctx, POSITIONS_AT, packet->positions, LABELS * sizeof(__be32));
		bpf_xdp_store_bytes(ctx, DEPTHS_AT, packet->depths, LABELS * sizeof(__be16));
	}
	barrier_var(size);
	if (size >= 1)
		bpf_xdp_store_bytes(ctx, STATE_AT, &packet->state, size);
	return !bpf_xdp_store_bytes(ctx, ETH_HLEN, &packet->header, sizeof(packet->header));
}

// A rule returns the port of the next hop, or one of these.
#define STUCK (-DROP_DEAD_END)
#define SEARCHED_OUT (-DROP_SEARCHED_OUT)
