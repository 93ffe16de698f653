// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The ladder's working copy of a header, which may grow or shrink on the way.
#pragma once

#include "index.h"

#define FOREST 0xff // in place of a tree: the least distance over the greedy trees

// What comes before the distance when a scan compares neighbours.
enum order {
	ORDER_NEARER,	 // nothing, but only those that are nearer than this node count
	ORDER_VISITS,	 // the fewest visits
	ORDER_UNVISITED, // nothing, but only those that the trail has not marked count
} __attribute__((packed));

// The links that lose packets, and count as live all the same.
enum poor {
	POOR_NONE,
	POOR_BRIDGES, // those that every path to the destination must cross
	POOR_ALL,
} __attribute__((packed));

// What a rule is looking for, and what the index says of that.
struct search {
	struct best group;
	__u64 least;	// key of one live neighbour: the stand-in, or the best that a scan has found
	__u64 nearest;	// the stand-in's, if the links' lengths do not count
	__u32 position; // of the target, unless the tree is FOREST
	__u32 here;	// this node's distance, which a neighbour must beat
	__u16 along;	// the port that the tree itself takes
	__u8 tree;
	bool to_hub; // the links' lengths do not count, and all flows go one way
	enum order order;
};

struct packet {
	struct search search;
	__u64 spread;
	enum poor poor;
	struct header header;
	__be32 labels[MAX_LABELS * LABEL_SIZE / sizeof(__be32)]; // as in the header
	union state state __attribute__((aligned(8)));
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
	return bpf_ntohl(packet->labels[tree % MAX_LABELS]);
}

static __always_inline const __be16 *depths_of(const struct packet *packet)
{
	return (const void *)(packet->labels + LABELS);
}

// has_mode is known when the programs are loaded. plan_has may rule out more.
static __always_inline bool has_mode(enum mode mode)
{
	return MODES >> mode & 1;
}

static __always_inline bool plan_has(__u32 mode)
{
	return mode < MODE_COUNT && self.modes >> mode & 1;
}

// well_formed reports whether the header is one that its mode can produce.
static __always_inline bool well_formed(const struct packet *packet)
{
	__u32 size = packet->header.state_size, direction = packet->header.direction;
	bool directed = direction == DIRECTION_UPWARD || direction == DIRECTION_DOWNWARD;

	if (packet->header.labels != LABELS || !plan_has(packet->header.mode))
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
	case MODE_DEPTH_FIRST:
		return !direction && size == sizeof(struct visits);
	case MODE_LAYER:
		return !direction && size == sizeof(struct layer);
	default:
		return !direction && !size;
	}
}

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

// The usual states fit a word, which a payload lets the program copy without the kernel's help.
#define SMALL_STATE sizeof(__u64)

static __always_inline bool read_state(struct xdp_md *ctx, struct packet *packet, const void *state, const void *end)
{
	__u64 size;

	if (!has_state(packet, &size))
		return true;
	if (size <= SMALL_STATE && state + SMALL_STATE <= end)
		*(__u64 *)&packet->state = *(const __u64 *)state;
	else if (size == sizeof(struct visits) && state + sizeof(struct visits) <= end)
		__builtin_memcpy(&packet->state, __builtin_assume_aligned(state, 8), sizeof(struct visits));
	else
		return !bpf_xdp_load_bytes(ctx, STATE_AT, &packet->state, size);
	return true;
}

static __always_inline bool write_state(struct xdp_md *ctx, struct packet *packet, void *state, const void *end)
{
	__u64 size;

	if (!has_state(packet, &size))
		return true;
	if (size <= SMALL_STATE && state + SMALL_STATE <= end) {
		__u64 kept = -2ULL << (8 * size - 1); // the payload's bytes in the word

		*(__u64 *)state = (*(__u64 *)state & kept) | (*(__u64 *)&packet->state & ~kept);
	} else if (size == sizeof(struct visits) && state + sizeof(struct visits) <= end) {
		__builtin_memcpy(__builtin_assume_aligned(state, 8), &packet->state, sizeof(struct visits));
	} else {
		return !bpf_xdp_store_bytes(ctx, STATE_AT, &packet->state, size);
	}
	return true;
}

// read_packet copies a frame's header, and returns the reason to drop it, if there is one.
static __always_inline int read_packet(struct xdp_md *ctx, struct packet *packet)
{
	const struct header *header = FRAME_START(ctx) + ETH_HLEN;
	const __be32 *positions = (const void *)(header + 1);
	const __be16 *depths = (const void *)(positions + LABELS);
	const void *end = FRAME_END(ctx);

	if ((const void *)positions > end)
		return DROP_TRUNCATED;
	packet->header = *header;
	if (!well_formed(packet))
		return DROP_BAD_HEADER;
	if ((const void *)(depths + LABELS) > end)
		return DROP_TRUNCATED;
	copy_labels(packet->labels, positions);
	return read_state(ctx, packet, depths + LABELS, end) ? DROP_NONE : DROP_TRUNCATED;
}

// write_back replaces a header that had old_size bytes of state, and reports
// whether there was room.
static __always_inline bool write_back(struct xdp_md *ctx, struct packet *packet, __u32 old_size)
{
	__u32 size = packet->header.state_size;

	if (size != old_size && bpf_xdp_adjust_head(ctx, old_size - size))
		return false;

	struct header *header = FRAME_START(ctx) + ETH_HLEN;
	__be32 *positions = (void *)(header + 1);
	__be16 *depths = (void *)(positions + LABELS);

	if ((void *)(depths + LABELS) > FRAME_END(ctx))
		return false;
	*header = packet->header;
	if (size != old_size)
		copy_labels(positions, packet->labels);
	return write_state(ctx, packet, depths + LABELS, FRAME_END(ctx));
}

// A rule returns the port of the next hop, or one of these.
#define STUCK (-DROP_DEAD_END)
#define SEARCHED_OUT (-DROP_SEARCHED_OUT)
