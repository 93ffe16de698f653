// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What the agent and all of a node's tables share, besides its peers.
#pragma once

#include "wire.h"

enum shared_constant {
	HEARD_ROOM = 256,
	HEARD_PROBE = 1, // the bits of a report's heard
	HEARD_DATA = 2,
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

struct shared {
	// The number of captures, and LISTENING. While it is 0, a frame costs one test of it.
	__u32 tapping;
	struct holding holding; // what this node's echoes say
	__u32 returns;		// whether packets that find no path go back to their ingress
	__u32 suspecting;	// whether the agent is probing any destination
	// Interfaces that data has come in by while the agent listened, each at its low bits.
	__u32 heard[HEARD_ROOM];
	struct mark marks[1 << MARK_BITS];
} shared SEC(".data.shared");
