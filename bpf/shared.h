// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What the agent and all of a node's tables share, besides its peers.
#pragma once

#include "wire.h"

enum shared_constant {
	HEARD_ROOM = 256,
	HEARD_PROBE = 1, // the bits of a report's heard
	HEARD_DATA = 2,
	MAX_LANS = 32,
	USUAL_MAC_ROOM = 256,
	MARK_BITS = 9,
	MARK_MULTIPLIER = 0x1e3779b1,
};

// A mark says that probes for a destination keep coming back undelivered. It lapses
// unless the agent renews it, so an agent that stops leaves none behind.
struct mark {
	__be32 position; // in tree 0 of the active plan
	__u32 used;	 // a packet has been refused since the agent last looked
	__u64 until;	 // on the monotonic clock
};

// An interface whose packets the programs route.
struct lan {
	__u32 port;    // that its frames seem to come in by: itself, or one of its bond's
	__u32 ifindex; // that its routes name
	__u32 outlet;  // that takes frames for it, or 0 if they must go through the kernel
	__u8 mac[ETH_ALEN];
	bool forwards[2]; // IPv4, and IPv6
	bool offloaded;	  // its senders may leave their checksums to hardware that is not there
};

// What the host's policy rules come to, for one family.
struct rules {
	bool into_network;   // any packet for a prefix of the directory finds Spinney's route
	bool by_destination; // and nothing else decides its way
};

struct shared {
	// The number of captures, and LISTENING. While it is 0, a frame costs one test of it.
	__u32 tapping;
	struct holding holding; // what this node's echoes say
	__u32 returns;		// whether packets that find no path go back to their ingress
	__u32 suspecting;	// whether the agent is probing any destination
	// Interfaces that data has come in by while the agent listened, each at its low bits.
	__u32 heard[HEARD_ROOM];
	struct mark marks[1 << MARK_BITS];
	__u32 host; // the index of the host's own interface
	__u32 lan_count;
	struct lan lans[MAX_LANS];
	struct rules rules[2]; // IPv4, and IPv6
	// An interface's MAC address, mixed with its index, at the low bits of that. Of two that
	// share a place, one is found only in own_macs.
	__u64 usual_macs[USUAL_MAC_ROOM];
	__u32 control_class; // the DS field of echoes over UDP, XOR that of network control
} shared SEC(".data.shared");
