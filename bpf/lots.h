// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Chance that is the same for all of a flow's packets. Each choice among equals takes other
// bits, so that no choice skews the next.
#pragma once

#include "table.h"

#define GOLDEN 0x9e3779b97f4a7c15ULL // 2^64 over the golden ratio

// stir makes fresh bits of old ones. The top ones are the best.
static __always_inline __u64 stir(__u64 bits)
{
	return (bits ^ bits >> 32) * GOLDEN;
}

// lot is what a candidate draws for a flow. Where the lowest wins, a candidate that comes or
// goes moves no other's flows (rendezvous hashing).
static __always_inline __u64 lot(__u32 flow, __u32 candidate)
{
	return stir((__u64)(flow ^ candidate) * GOLDEN);
}

// spread gives a flow this node's own bits. The top 16 pick one of a group.
static __always_inline __u64 spread(const struct header *header)
{
	return lot(bpf_ntohs(header->flow), self.salt);
}

// share_of picks one of a bundle's shares.
static __always_inline __u32 share_of(__u64 spread)
{
	return SHARE_BITS ? (__u8)(spread >> 40) : 0;
}
_Static_assert(MAX_SHARE_BITS == 8, "share_of takes a byte");
