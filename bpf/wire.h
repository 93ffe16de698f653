// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What travels on a link. docs/wire-format.md describes it.
#pragma once

#include "base.h"

enum wire_constant {
	ETHER_TYPE = 0x88b5,
	VERSION = 1,
	MAX_LABELS = 32,
	MAX_HUBS = 8,
	VISIT_COUNTERS = 256,
	MAX_VISITS = 3,
	TRAIL_BYTES = 64,
	HUB_SHORTCUTS = 1, // a flag: the leg may leave the hub's tree

	// In place of an IP protocol, the two for experiments (RFC 3692).
	PROTOCOL_RETURNED = 253, // a struct returned, and the start of a packet
	PROTOCOL_PROBE = 254,	 // a packet that only finds out whether it would be returned
	// And the reserved one: a header and a struct answer, which a gateway sends on to show that it lives.
	PROTOCOL_CALL = 255,

	// The flags of a probe, which its echo keeps.
	PROBE_SIZED = 1,   // it is as large as the link must carry
	PROBE_HEARING = 2, // its sender has lately heard from its receiver
};

// A packet's mode names the rule that forwards it. It only moves down this list,
// except between gravity and pressure. No plan has both those and the depth-first search.
enum mode {
	MODE_GREEDY,
	MODE_LFR_BEFORE_ROOT,
	MODE_LFR_AFTER_ROOT,
	MODE_PRIMARY,
	MODE_ILFR,
	MODE_NFR,
	MODE_GRAVITY,
	MODE_PRESSURE,
	MODE_LAYER,
	MODE_GEOCAST, // on no rung: such a packet has no labels, and never changes its mode
	MODE_DEPTH_FIRST,
	MODE_COUNT,
} __attribute__((packed));

// Frames that are for the neighbour itself have these in place of a mode.
enum control {
	CONTROL_PROBE = 0x80,
	CONTROL_ECHO,
	CONTROL_ADVERTISEMENT, // of geocast routes, for the agent
	// 0x83 and 0x84 are the control plane's.
	// These are only ever on the way from the programs to their own agent.
	CONTROL_RETURNED = 0x85,
	CONTROL_ANSWER,
	CONTROL_SEALED, // any other frame, inside a struct sealed
} __attribute__((packed));

// The way in which the packet would have crossed the failed link of the primary tree.
enum direction {
	DIRECTION_NONE,
	DIRECTION_UPWARD,
	DIRECTION_DOWNWARD,
} __attribute__((packed));

// The destination's labels follow the header: its position in every tree, then
// its depth in every tree, so that all are aligned. Then comes the mode's state.
struct header {
	__u8 version;
	enum mode mode;
	__be16 epoch;
	__u8 labels;
	__u8 state_size;
	enum direction direction;
	__u8 protocol;
	__be16 hop_limit;
	__be16 flow;
};

#define LABEL_SIZE (sizeof(__be32) + sizeof(__be16))

// ILFR's state: the interval of the node that detected the failure.
struct detector {
	__be32 first;
	__be32 last;
};

// NFR's state is a stack of hubs, the next one last.
struct hub {
	__be32 position;
	__u8 tree;
	__u8 flags;
} __attribute__((packed));

// Gravity-pressure's state: two-bit visit counters, shared by node number.
struct visits {
	__be16 valley; // the distance at which pressure began
	__be16 round;  // from 0; each starts with empty counters
	__u8 counters[VISIT_COUNTERS / 4];
};

// A depth-first search keeps off links that lose packets until it has tried all others.
enum round {
	ROUND_CLEAN,
	ROUND_PASSED_POOR, // the same round, once it has met a node that has such a link
	ROUND_POOR_TOO,
} __attribute__((packed));

// The depth-first search's state. Each node has a few bits of the marks: 0 until the
// packet has been there, and then the port by which it first came in, plus one.
struct trail {
	__be16 start; // the first bit of the node at which the round began
	enum round round;
	__u8 reserved;
	__u8 marks[TRAIL_BYTES];
};
_Static_assert(sizeof(struct trail) == sizeof(struct visits), "one copy serves both");

// RRL's state. Its flags are a hub's.
struct layer {
	__u8 tree;
	__u8 flags;
};

// Geocast's state names routers by their IDs.
struct geocast {
	__be64 source;
	__be64 sender; // on this link
} __attribute__((packed, aligned(2)));

union state {
	struct detector detector;
	struct hub hubs[MAX_HUBS];
	struct visits visits;
	struct trail trail;
	struct layer layer;
};

// A probe asks the neighbour's program to send it back as an echo.
struct probe {
	__u8 version;
	enum control control;
	union {
		__be16 reserved; // its name in Go
		__be16 flags;
	};
	__be32 sequence;
	__u8 node[8]; // who sent this frame
	__u64 cookie; // in an echo: what its sender wants on UDP frames
};

// A probe may have room for this after it, filled with zeros. The neighbour writes the
// digests of its plans there. The first release of Spinney leaves the zeros.
struct holding {
	__be64 plans[2]; // the active one, and the other or 0
};

// What goes before the start of a packet that has found no path.
struct returned {
	__u8 version;
	enum control control;
	__be16 epoch;
	__be32 position; // of its destination, in tree 0
};

// What comes back from a gateway that has been called. The caller wrote it.
struct answer {
	__u8 version;
	enum control control;
	__u8 reserved[6];
	__be64 gateway;
	__be64 called_at; // on the caller's clock
};

// What starts a frame on a sealed link. The first 12 bytes are the nonce, and the associated data.
// The tag comes before the ciphertext, since few drivers let a jumbo frame grow at its end.
struct sealed {
	__u8 version;
	enum control control;
	__be16 key;
	__be64 counter;
	__u8 tag[16];
} __attribute__((packed, aligned(2)));
