// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Geocast: which ports a packet for an area leaves on (Meijerink et al., section 3.5).
#pragma once

#include "replicate.h"

enum geocast_constant {
	MAX_ROUTERS = 1024,
	GEOCAST_PREFIX = 0xfc67,
	GEOCAST_HOPS = 129, // one for each router on the longest path
	GEOCAST_BANKS = 4,
	AREA_NIBBLES = 32,
	SET_WORDS = MAX_ROUTERS / 64,
};

struct source {
	__u64 id;
	__be64 previous;	      // the neighbour from which its packets come
	__u8 serves[MAX_ROUTERS / 8]; // a bit for each coverage, if this node is on the way there
};

// Two areas overlap if they share a bit at every level. So the coverages that an area
// overlaps are those that are in one set of each level.
struct level {
	__u64 nibble;			  // of the area's two words
	__u64 overlapping[16][SET_WORDS]; // by the nibble's value
};

struct way {
	__u64 port;
	__u64 coverages[SET_WORDS]; // that it leads to
};

struct geocast_bank {
	__u32 sources;
	__u32 levels; // at which some coverage lacks a quadrant
	__u32 ways;
	struct source source[MAX_ROUTERS]; // in order of their IDs
	struct level level[AREA_NIBBLES];
	struct way way[GEOCAST_PORTS];
};
// The agent writes the bank after the one in use, and then switches to it.
MAP_ARRAY(struct geocast_bank, geocast_tables);

struct geocast_edge {
	__u64 most_cells; // in an area
	__u64 interval;	  // nanoseconds a packet, at the highest rate
	__u64 burst;	  // nanoseconds that can be saved up
	__u64 paid_until;
	__u32 bank;
} geocast_edge SEC(".data.geocast_edge");

struct match {
	const struct geocast_bank *table;
	__u64 area[2];
	__u64 coverages[SET_WORDS];
	__u64 ports;
};

static long match_level(__u64 i, struct match *m)
{
	barrier_var(i);

	const struct level *level = &m->table->level[i % AREA_NIBBLES];
	__u64 word = level->nibble < 16 ? m->area[0] : m->area[1];
	const __u64 *overlapping = level->overlapping[word >> level->nibble % 16 * 4 & 0xf];

#pragma unroll
	for (int at = 0; at < SET_WORDS; at++)
		m->coverages[at] &= overlapping[at];
	return 0;
}

static long match_way(__u64 i, struct match *m)
{
	barrier_var(i);

	const struct way *way = &m->table->way[i % GEOCAST_PORTS];
	__u64 wanted = 0;

#pragma unroll
	for (int at = 0; at < SET_WORDS; at++)
		wanted |= m->coverages[at] & way->coverages[at];
	m->ports |= below(0, (__u32)wanted | wanted >> 32) << way->port % GEOCAST_PORTS;
	return 0;
}

// source_of halves the table with no branch. Its comparison leaves out the last bit,
// since no two names will have hashes that differ only there.
static __always_inline const struct source *source_of(const struct geocast_bank *table, __u64 id)
{
	__u64 found = 0;

#pragma unroll
	for (__u32 step = MAX_ROUTERS / 2; step; step /= 2) {
		__u64 at = found + step;

		barrier_var(at);
		at &= MAX_ROUTERS - 1;
		found += step * (below(at, table->sources) & (below(id >> 1, table->source[at].id >> 1) ^ 1));
	}
	barrier_var(found);
	found &= MAX_ROUTERS - 1;
	return table->sources && table->source[found].id == id ? &table->source[found] : NULL;
}

// distribute takes a frame with a geocast header, from a link or from admit.
GLOBAL int distribute(struct xdp_md *ctx)
{
	struct geocast_frame *frame = FRAME_START(ctx);
	__u32 bank = geocast_edge.bank;
	struct match m = { .table = bpf_map_lookup_elem(&geocast_tables, &bank) };

	if ((void *)(frame + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (frame->header.labels || frame->header.direction || frame->header.state_size != sizeof(frame->geocast))
		return drop(ctx, DROP_BAD_HEADER);
	if (frame->header.protocol != IPPROTO_IPV6)
		return drop(ctx, DROP_BAD_PROTOCOL);
	if (!frame->header.hop_limit)
		return drop(ctx, DROP_HOP_LIMIT);
	if (!m.table)
		return drop(ctx, DROP_OFF_TREE);

	const struct source *source = source_of(m.table, bpf_be64_to_cpu(frame->geocast.source));

	if (!source || source->previous != frame->geocast.sender)
		return drop(ctx, DROP_OFF_TREE);
	m.area[0] = frame->destination[0];
	m.area[1] = frame->destination[1];
	__builtin_memcpy(m.coverages, __builtin_assume_aligned(source->serves, 8), sizeof(m.coverages));
	bpf_loop(m.table->levels, match_level, &m, 0);
	bpf_loop(m.table->ways, match_way, &m, 0);
	if (!m.ports)
		return drop(ctx, DROP_NOT_COVERED);
	frame->header.hop_limit = bpf_htons(bpf_ntohs(frame->header.hop_limit) - 1);
	frame->geocast.sender = *(__be64 *)self.node;
	COUNT(scanned[MODE_GEOCAST]);
	return replicate((void *)frame, m.ports);
}

// cells_in is the size of the part of an area that one word of its address holds.
GLOBAL __u64 cells_in(__u64 word, __u32 levels)
{
	__u64 cells = 1;

	for (__u32 level = 0; level < 16 && level < levels; level++, word >>= 4)
		cells *= 0x4332322132212114ULL >> (word & 0xf) * 4 & 0xf; // the bits set in each nibble
	return cells;
}

// within_rate keeps no lock, so CPUs that race can let a packet or two more through.
static __always_inline bool within_rate(void)
{
	__u64 now = bpf_ktime_get_ns() + geocast_edge.burst, due = geocast_edge.paid_until;

	if (due >= now)
		return false;
	if (due + geocast_edge.burst < now)
		due = now - geocast_edge.burst;
	geocast_edge.paid_until = due + geocast_edge.interval;
	return true;
}

// admit adds the header to one of the host's packets.
static __always_inline int admit(struct xdp_md *ctx)
{
	const struct ipv6hdr *ip = FRAME_START(ctx) + ETH_HLEN;
	const __u64 *area = (const void *)&ip->daddr;

	if ((const void *)(ip + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (ip->daddr.in6_u.u6_addr16[0] != bpf_htons(GEOCAST_PREFIX))
		return drop(ctx, DROP_NO_ROUTE);
	if (ip->nexthdr != IPPROTO_UDP && ip->nexthdr != IPPROTO_FRAGMENT)
		return drop(ctx, DROP_BAD_PROTOCOL);

	__u64 high = area[0] >> 16, low = area[1];

	if (cells_in(high, 12) * cells_in(low, 16) > geocast_edge.most_cells)
		return drop(ctx, DROP_AREA_TOO_LARGE);
	if (!within_rate())
		return drop(ctx, DROP_RATE_LIMIT);
	if (bpf_xdp_adjust_head(ctx, -(int)GEOCAST_HEADER_SIZE))
		return drop(ctx, DROP_NO_HEADROOM);

	struct geocast_frame *frame = FRAME_START(ctx);

	if ((void *)(frame + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	frame->ethernet.h_proto = bpf_htons(ETHER_TYPE);
	frame->header = (struct header){
		.version = VERSION,
		.mode = MODE_GEOCAST,
		.state_size = sizeof(frame->geocast),
		.protocol = IPPROTO_IPV6,
		.hop_limit = bpf_htons(GEOCAST_HOPS),
	};
	frame->geocast.source = frame->geocast.sender = *(__be64 *)self.node;
	COUNT(injected);
	return distribute(ctx);
}
