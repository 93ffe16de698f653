// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The ladder's working copy of a header, which may grow or shrink on the way.
#pragma once

#include "links.h"

#define FOREST 0xff // in place of a tree: the least distance over the greedy trees

// What a scan looks for, and the least key that it has found.
struct search {
	__u64 least;
	__u32 position; // of the target, unless the tree is FOREST
	__u32 here;	// the distance that a neighbour must beat
	__u8 tree;
	__u8 lane;
	bool to_hub; // the links' lengths do not count
	bool shortcuts;
	bool dead_too;
	bool pressure; // the fewest visits come before the distance
};

struct packet {
	struct search search;
	bool desperate; // poor links count as live
	struct header header;
	__be32 positions[MAX_LABELS];
	__be16 depths[MAX_LABELS];
	union state state;
};

// On the stack it would leave too little for the calls below it: Linux 6.1 counts 32
// bytes for each. A CPU runs one XDP program at a time.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__uint(value_size, sizeof(struct packet));
} workspace SEC(".maps");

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

// has_state gives the size of the state, if there is any, in a form that the
// verifier can bound. That of Linux 6.1 learns nothing from a test against zero.
static __always_inline bool has_state(const struct packet *packet, __u64 *size)
{
	__u64 last = packet->header.state_size - 1ULL;

	barrier_var(last);
	if (last >= sizeof(packet->state))
		return false;
	barrier_var(last);
	*size = last + 1;
	return true;
}

// read_rest copies what follows the fixed header, and reports whether it was there.
static __always_inline bool read_rest(struct xdp_md *ctx, struct packet *packet)
{
	__u64 size;

	if (has_state(packet, &size) && bpf_xdp_load_bytes(ctx, STATE_AT, &packet->state, size))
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

	__u64 size = packet->header.state_size;

	if (size != old_size) {
		if (bpf_xdp_adjust_head(ctx, old_size - size))
			return false;
		bpf_xdp_store_bytes(ctx, POSITIONS_AT, packet->positions, LABELS * sizeof(__be32));
		bpf_xdp_store_bytes(ctx, DEPTHS_AT, packet->depths, LABELS * sizeof(__be16));
	}
	if (has_state(packet, &size))
		bpf_xdp_store_bytes(ctx, STATE_AT, &packet->state, size);
	return !bpf_xdp_store_bytes(ctx, ETH_HLEN, &packet->header, sizeof(packet->header));
}

// A rule returns the port of the next hop, or one of these.
#define STUCK (-DROP_DEAD_END)
#define SEARCHED_OUT (-DROP_SEARCHED_OUT)
