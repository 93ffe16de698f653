// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Every frame that the program takes leaves through one of these counters.
#pragma once

#include "tap.h"

enum reason {
	DROP_NONE,
	DROP_TRUNCATED,	    // the frame ends inside a header
	DROP_BAD_VERSION,   // of the Spinney header
	DROP_BAD_HEADER,    // a mode, count or state that this plan cannot produce
	DROP_BAD_PROTOCOL,  // the payload is neither IPv4 nor IPv6
	DROP_UNKNOWN_EPOCH, // of a plan that this node does not hold
	DROP_HOP_LIMIT,
	DROP_DEAD_END,	   // no live neighbour serves, and the scheme has no rung left
	DROP_SEARCHED_OUT, // the last rung has tried every way that it can
	DROP_NO_HEADROOM,  // the driver left too little room for the header
	DROP_NO_PROGRAM,   // the recovery program has been unloaded
	DROP_UNKNOWN_PEER, // from a sender that is not a configured link's
	DROP_NOT_IP,	   // these four are the host's own packets, at the edge
	DROP_NOT_UNICAST,
	DROP_NO_ROUTE,
	DROP_TOO_BIG,
	DROP_GEOCAST_OFF, // from here on, geocast's
	DROP_AREA_TOO_LARGE,
	DROP_RATE_LIMIT,
	DROP_OFF_TREE,	  // not from the neighbour on the best path from its source
	DROP_NOT_COVERED, // no router that covers the area lies this way
	DROP_UNREACHABLE, // the host's packet for a node that probes cannot reach
	DROP_CONGESTED,	  // marked on a UDP link's path, and its sender knows no ECN
	DROP_DRIVER,	  // refused after the redirect
	DROP_OTHER_HOST,  // addressed to another MAC address
	DROP_FORGED,	  // from here on, a guard's
	DROP_REPLAYED,
	DROP_UNSEALED, // in clear, on a sealed link
	DROP_NO_KEY,
	DROP_NOT_LEAFS, // from a leaf, and not its own
	DROP_COUNT,
} __attribute__((packed));

// The counters are pinned, and a later version must be able to go on with them.
#define MODE_ROOM 16
#define DROP_ROOM 32
_Static_assert(MODE_COUNT <= MODE_ROOM && DROP_COUNT <= DROP_ROOM, "the pinned layout has changed");

struct totals {
	__u64 injected;		  // packets taken from the host
	__u64 delivered;	  // packets given to the host
	__u64 probes;		  // answered
	__u64 echoes;		  // received
	__u64 scanned[MODE_ROOM]; // frames that the ladder has sent, by mode
	__u64 dropped[DROP_ROOM];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct totals);
} totals SEC(".maps");

// The counters that came after those had been pinned.
struct tallies {
	__u64 scans; // of every neighbour, where the index had no answer
	__u64 from_lan;
	__u64 to_lan;
	__u64 spare[13];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tallies);
} tallies SEC(".maps");

struct traffic {
	__u64 packets;
	__u64 bytes;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32); // slot
	__type(value, struct traffic);
} sent SEC(".maps");

#define ADD_ONE(map, field)                                               \
	do {                                                              \
		__u32 zero = 0;                                           \
		typeof(map.value) all = bpf_map_lookup_elem(&map, &zero); \
		if (all)                                                  \
			all->field++;                                     \
	} while (0)
#define COUNT(field) ADD_ONE(totals, field)
#define TALLY(field) ADD_ONE(tallies, field)

static __always_inline void count_sent(__u32 slot, __u64 bytes)
{
	struct traffic *traffic = bpf_map_lookup_elem(&sent, &slot);

	if (likely(traffic)) {
		traffic->packets++;
		traffic->bytes += bytes;
	}
}

// drop is the only way to drop a frame.
GLOBAL int drop(struct xdp_md *ctx, __u32 reason)
{
	if (reason < DROP_COUNT)
		COUNT(dropped[reason]);
	tap(ctx, FATE_DROPPED, reason);
	return XDP_DROP;
}
