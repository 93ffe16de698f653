// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What a node knows of the far end of each link. It belongs to no table, so it
// lasts through plan changes and, being pinned, through restarts of the agent.
#pragma once

#include "table.h"

// An address of either family, so that one map serves both and ::/0 does not
// match IPv4.
struct address {
	__u32 protocol;
	__be32 words[4];
};

// An endpoint is what tells one link's frames from another's. With a plan file that
// is the interface alone on Ethernet, and the addresses and the local port in UDP. A
// joined node can have several neighbours on a switch, or behind one NAT, so it adds
// the sender's MAC address, in the words of remote, or the sender's port.
struct endpoint {
	__u32 ifindex;
	struct address local;
	struct address remote;
	__be16 local_port;
	union {
		__u16 reserved; // its name in Go
		__be16 remote_port;
	};
};

// The latest echo on a link.
struct echo {
	__u64 cookie; // that the neighbour wants on UDP frames
	__u8 node[8]; // who answered
	__u8 mac[ETH_ALEN];
	__be32 sequence;
};

struct peer {
	struct echo echo;
	__u64 cookie; // that this node wants on UDP frames
	struct endpoint endpoint;
	__be16 remote_port;
	__u8 own_mac[ETH_ALEN];
	__u8 next_hop[ETH_ALEN]; // the rest is the agent's note to its successor
	bool up;
};
MAP_ARRAY(struct peer, peers); // by slot

// A link that has any of these has a guard, which is guard.c.
enum guard_flag {
	GUARD_OPENS = 1,
	GUARD_SEALS = 2,
	GUARD_REFUSES_CLEAR = 4,
	GUARD_LEAF = 8,
	GUARD_LEAF_GEOCASTS = 16,
};

// What else the agent and the programs tell each other of a link. It is apart from
// struct peer, whose layout released agents have pinned.
struct report {
	__be64 plans[2];   // from the latest echo, as in struct holding
	__u64 arrived;	   // when that came, on the monotonic clock
	__u64 expected[2]; // the neighbour in each plan; if both are 0, anybody
	__u64 stranger;	   // another node that has been heard here
	__u32 echoes;	   // that have come, but for sized ones
	__u32 sized_echoes;
	__u32 heard; // is set by other signs that the neighbour gets this node's frames
	__u32 guard; // the flags of the link's
	__u64 forged;
	__u64 replayed;
	__u64 echoed_size; // of the largest sized echo since the agent last looked, without a seal or a carrier
	__u32 outlet;	   // of a UDP link whose datagrams may come in by another interface, or 0
	__u32 used;	   // data has been sent on a UDP link since the agent last looked
};
MAP_ARRAY(struct report, reports); // by slot

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct endpoint);
	__type(value, __u32);
} slots SEC(".maps");

// has_fixed_ports reports whether a UDP link is a joined node's. All its datagrams have
// one pair of ports, as a NAT needs, and its cookies come only over the channel.
static __always_inline bool has_fixed_ports(const struct peer *peer)
{
	return peer->endpoint.remote_port;
}

static __always_inline struct peer *peer_in(__u32 slot)
{
	return bpf_map_lookup_elem(&peers, &slot);
}

static __always_inline struct report *report_in(__u32 slot)
{
	return bpf_map_lookup_elem(&reports, &slot);
}

// note_sending has the agent probe an idle link at full speed again. A store for every frame would take
// the cache line from the other CPUs.
static __always_inline void note_sending(struct report *report)
{
	if (!*(volatile __u32 *)&report->used)
		report->used = true;
}
