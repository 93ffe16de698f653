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
	LANES = 8,
	BUNDLE_SLOTS = 8,
	NO_MEMBER = 0xff,
	NO_PORT = 0xffff,
	CUT_BUCKET = 1 << 30, // a flag: it has several ranges
};

// The table's shape is fixed when the program is loaded.
#define TREES CONSTANT(shape_trees)   // trees that normal forwarding uses
#define LABELS CONSTANT(shape_labels) // those, and then the coloured trees or the layers
#define MODES CONSTANT(shape_modes)   // a bit for each mode of the scheme
#define BUCKET_SHIFT CONSTANT(shape_bucket_shift)
#define BUCKET_BITS CONSTANT(shape_bucket_bits) // 32 less that
#define RANGE_MASK CONSTANT(shape_range_mask)
#define PORT_MASK CONSTANT(shape_port_mask)
#define LINK_MASK CONSTANT(shape_link_mask)

#define HAS_UDP CONSTANT(node_has_udp) // or could come to have

#define PRIMARY (LABELS - 2)
#define SECONDARY (LABELS - 1)
#define HEADER_SIZE (sizeof(struct header) + LABELS * LABEL_SIZE)

// A key orders the candidates for the next hop. From the top it holds the
// distance to the destination, plus the link's extra length; a bit that is clear for the node itself, which so
// wins a tie; and the neighbour's rank, scrambled by the flow's lane. A rank is the
// port, under a class that favours the better linked. The least key wins.
enum key_layout {
	KEY_DISTANCE_SHIFT = 16,
	KEY_DISTANCE_BIAS = 0x8000, // a distance less the destination's depth can be negative
	KEY_NEIGHBOUR = 0x8000,
	RANK_CLASS_SHIFT = 13,
	LANE_SCRAMBLE = 0x249, // repeats a lane's three bits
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
SIZED_ARRAY(__u32, keys);    // range, lane -> least key, less the destination's depth

// What else a detour needs to know of a range.
struct bearing {
	__u32 nearest; // the least key of lane 0, if the links' lengths do not count
	__u16 own;     // this node's distance, as in a key
	__u16 along;   // the port that the tree itself takes, or NO_PORT
};
SIZED_ARRAY(struct bearing, bearings); // by range

// The neighbours by port. The node itself comes after the last.
struct neighbour {
	__u32 tree_links; // a bit for each tree that has the link to this neighbour; only Go reads it
	__u16 number;	  // its low bits, for the visit table
	__u16 rank;
	__u8 layer;	       // RRL: the tree in which it is a leaf, or 0
	__u8 own_layer;	       // and that in which this node is
	__u16 deflect;	       // another port that leads round it
	__u16 extra;	       // the length of the link to it, less one
} __attribute__((aligned(8))); // as the kernel spaces an array's elements
MAP_ARRAY(struct neighbour, neighbours);

// A coordinate is a chain of nested intervals, from the root's to the node's own.
struct coordinate {
	__u32 chain; // where it starts in intervals
	__u32 depth; // in hops
};
MAP_ARRAY(struct coordinate, coordinates); // by port, then tree

struct interval {
	__u32 first;
	__u32 last;
};

struct ancestor {
	struct interval interval;
	// From the end of the chain to a position that leaves it here: less that position's
	// depth, and plus KEY_DISTANCE_BIAS.
	__u32 distance;
} __attribute__((aligned(8)));
MAP_ARRAY(struct ancestor, intervals);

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

// spread gives a flow this node's own random bits: the top three are its lane,
// and the next three its slot in a bundle.
static __always_inline __u32 spread(const struct header *header)
{
	return bpf_ntohs(header->flow) * self.salt;
}

static __always_inline __u32 lane_of(__u32 spread)
{
	return spread >> 29;
}

static __always_inline __u32 slot_of(__u32 spread)
{
	return spread >> 26 & (BUNDLE_SLOTS - 1);
}

// scramble orders the ranks for a lane, and is its own inverse. Two ports of one
// class come first in four lanes each, so two equal paths share the flows evenly.
static __always_inline __u32 scramble(__u32 rank, __u32 lane)
{
	return rank ^ lane * LANE_SCRAMBLE;
}

static __always_inline __u32 port_of(__u64 key, __u32 lane)
{
	return scramble(key, lane) & PORT_MASK;
}
