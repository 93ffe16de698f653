// SPDX-License-Identifier: MIT OR GPL-2.0-only
// One node's table: all that a transit node knows. Userspace builds it from the
// coordinates of the node's neighbours.
#pragma once

#include "wire.h"

enum table_constant {
	MAX_TREES = 16,
	MAX_STEPS = 20,
	MAX_DEPTH = 0x7fff,
	MAX_PORT = 0x7fff,
	BANK_SEATS = 64,
	NARROW_SEATS = 8,
	MAX_SHARE_BITS = 8,
	NO_LINK = 0x7fffffff,
	NO_PORT = 0xffff,
	CUT_BUCKET = 1 << 30, // a flag: it has several ranges
};

// The table's shape is fixed when the program is loaded.
#define TREES CONSTANT(shape_trees)   // trees that normal forwarding uses
#define LABELS CONSTANT(shape_labels) // those, and then the coloured trees or the layers
#define MODES CONSTANT(shape_modes)   // a bit for each mode that the scheme can have
#define BUCKET_SHIFT CONSTANT(shape_bucket_shift)
#define BUCKET_BITS CONSTANT(shape_bucket_bits) // 32 less that
#define RANGE_MASK CONSTANT(shape_range_mask)
#define BANK_MASK CONSTANT(shape_bank_mask)
#define IS_WIDE CONSTANT(shape_wide) // a bank has more than NARROW_SEATS
#define SPAN_MASK CONSTANT(shape_span_mask)
#define PROFILE_STEPS CONSTANT(shape_profile_steps) // of a binary search in the longest
#define SHARE_BITS CONSTANT(shape_share_bits)	    // 0 unless the node has parallel links
#define PORT_MASK CONSTANT(shape_port_mask)
#define LINK_MASK CONSTANT(shape_link_mask)

#define HAS_UDP CONSTANT(node_has_udp) // or could come to have

#define PRIMARY (LABELS - 2)
#define SECONDARY (LABELS - 1)
#define HEADER_SIZE (sizeof(struct header) + LABELS * LABEL_SIZE)

// A key orders the candidates for the next hop. From the top it holds the distance to the
// destination, plus the link's extra length; a bit that is clear for the node itself, which so
// wins a tie; and a group's bank, or one neighbour's rank. A rank is the port, under a class that
// favours the better linked. The least key wins.
enum key_layout {
	KEY_DISTANCE_SHIFT = 16,
	KEY_DISTANCE_BIAS = 0x8000, // a distance less the destination's depth can be negative
	KEY_NEIGHBOUR = 0x8000,
	RANK_CLASS_SHIFT = 13,
};

struct self {
	__u64 signature; // the first bytes of a greedy header of this epoch
	__be32 position; // in tree 0
	__u32 salt;	 // keeps this node's tie-breaks unlike its neighbours'
	__u32 neighbours;
	__u32 bypasses;
	__u32 other_epoch; // that the node also holds
	__u16 rounds;	   // of gravity-pressure
	__be16 hop_limit;
	__u8 node[8];
	bool joined;	    // its links were found, and not planned: see struct endpoint
	__u32 last_resorts; // ports that have one
	__u16 modes;	    // those of MODES that the plan has
	__u16 search_hops;  // of the hop limit, that are kept for a depth-first search
	bool clean_first;   // pressure keeps off poor links for a while
} self SEC(".data.self");

// An array that the packet path reads is a data section, which the loader sizes.
// It is addressed directly, with no map look-up, and an index is masked into range.
#define SIZED_ARRAY(type, name) type name[1] SEC(".data." #name)
#define ELEMENTS(name)                         \
	({                                     \
		typeof(&name[0]) first = name; \
		barrier_var(first);            \
		first;                         \
	})

#define MAP_ARRAY(element, name)                   \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__uint(max_entries, 1);            \
		__type(key, __u32);                \
		__type(value, element);            \
	} name SEC(".maps")

// The index. The neighbours' intervals cut each tree's positions into ranges.
SIZED_ARRAY(__u32, buckets); // top bits of a position -> first range that has them
SIZED_ARRAY(__u32, ends);    // range -> its last position

// A group is the neighbours that are equally good for a range, dead ones too. It never changes,
// so a failure moves no flow that it does not hit.
struct group {
	__u64 seats;	// a bit for each, in one bank
	__u32 key;	// less the destination's depth
	__u32 stand_in; // the key of the best live neighbour
};
SIZED_ARRAY(struct group, groups); // by range

// The neighbours sit in banks, the better linked first.
struct bank {
	__u16 ports[BANK_SEATS];
};
SIZED_ARRAY(struct bank, banks);

// What else a detour needs to know of a range.
struct bearing {
	__u32 nearest; // the stand-in's key, if the links' lengths do not count
	__u16 own;     // this node's distance, as in a key
	__u16 along;   // the port that the tree itself takes, or NO_PORT
};
SIZED_ARRAY(struct bearing, bearings); // by range

// The neighbours by port. The node itself comes after the last.
struct neighbour {
	__u32 tree_links; // a bit for each tree that has the link to this neighbour; only Go reads it
	__u16 number;	  // its low bits, for the visit table
	__u16 rank;
	__u8 layer;	// RRL: the tree in which it is a leaf, or 0
	__u8 own_layer; // and that in which this node is
	__u16 deflect;	// another port that leads round it
	__u16 extra;	// the length of the link to it, less one
	__u16 mark;	// its first bit in a trail
	__u16 back;	// its port that leads to this node
	__u8 mark_bits;
	bool bridge; // nothing else joins its side of the network to this one
};
SIZED_ARRAY(struct neighbour, neighbours);

struct interval {
	__u32 first;
	__u32 last;
};

// A neighbour's distance to a position in one tree changes only here and there. Its profile
// lists the spans of positions in between.
struct span {
	__u32 first;
	__u32 distance; // less the position's depth, and plus KEY_DISTANCE_BIAS
};
SIZED_ARRAY(struct span, spans);

struct profile {
	__u32 first; // in spans
	__u32 count;
	struct interval subtree;
};
SIZED_ARRAY(struct profile, profiles); // by port, then tree

// The way round a neighbour, for the destinations in one interval of the primary
// tree. The map is sorted by interval.
struct bypass {
	struct interval destinations;
	__u64 size;				  // of the hubs in use, in bytes
	__u8 hubs[MAX_HUBS * sizeof(struct hub)]; // as in a header
};
MAP_ARRAY(struct bypass, bypasses);

// The programs that this one hands frames to.
enum jump {
	JUMP_TRANSIT, // to onward, which does not check the MAC address
	JUMP_LADDER,
	JUMP_OTHER_EPOCH,
	JUMP_FROM_LAN,
	JUMP_TO_LAN,
	JUMP_COUNT,
};

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, JUMP_COUNT);
	__type(key, __u32);
	__type(value, __u32);
} jumps SEC(".maps");

// pass leaves a frame that is not Spinney's to the kernel, unless the link's interface is a LAN's too.
static __always_inline int pass(struct xdp_md *ctx)
{
	bpf_tail_call(ctx, &jumps, JUMP_FROM_LAN);
	return XDP_PASS;
}

static __always_inline bool holds(const struct interval *interval, __u32 position)
{
	return position - interval->first <= interval->last - interval->first;
}

// copy_labels takes them as they stand in a header. The usual number needs no loop.
static __always_inline void copy_labels(__be32 *to, const __be32 *from)
{
	const __u32 usual = 6;
	__be16 *to_depths = (void *)(to + LABELS);
	const __be16 *from_depths = (const void *)(from + LABELS);

	if (LABELS == usual) {
		__builtin_memcpy(__builtin_assume_aligned(to, 4), __builtin_assume_aligned(from, 4),
				 usual * LABEL_SIZE);
		return;
	}
#pragma nounroll
	for (__u32 tree = 0; tree < MAX_LABELS && tree < LABELS; tree++) {
		to[tree] = from[tree];
		to_depths[tree] = from_depths[tree];
	}
}

#define SELF (self.neighbours) // the node's own place among its neighbours

static __always_inline const struct neighbour *neighbour_at(__u32 port)
{
	return &ELEMENTS(neighbours)[port & PORT_MASK];
}

static __always_inline const struct profile *profiles_of(__u32 port)
{
	return &ELEMENTS(profiles)[(port & PORT_MASK) * LABELS];
}

// interval_of returns the positions in the subtree of the node at port.
static __always_inline struct interval interval_of(__u32 port, __u64 tree)
{
	barrier_var(tree);
	return tree < LABELS ? profiles_of(port)[tree].subtree : (struct interval){};
}
