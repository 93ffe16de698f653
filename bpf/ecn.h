// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The DS field across a UDP link: RFC 2983's uniform model, and RFC 6040 for ECN.
#pragma once

#include <linux/ip.h>

#include "wire.h"

enum ecn {
	ECN_NONE,
	ECN_ECT1,
	ECN_ECT0,
	ECN_CE,
};

#define ECN_MASK 3
#define NETWORK_CONTROL (48 << 2) // DSCP CS6

// inner_of returns the IP packet in a frame, if as much as an IPv4 header is there.
static __always_inline __u8 *inner_of(const struct header *header, const void *end)
{
	__u8 *inner = (void *)(header + 1) + header->labels * LABEL_SIZE + header->state_size;

	if (header->protocol != IPPROTO_IPIP && header->protocol != IPPROTO_IPV6)
		return NULL;
	return (void *)inner + sizeof(struct iphdr) <= end ? inner : NULL;
}

static __always_inline __u8 ds_field(const __u8 *ip, bool ipv4)
{
	return ipv4 ? ip[1] : ip[0] << 4 | ip[1] >> 4;
}

// merge_ecn carries the mark of a datagram that has been unwrapped into its packet. It
// returns false for one that met congestion, and whose sender understands only loss.
GLOBAL int merge_ecn(struct xdp_md *ctx, __u32 outer)
{
	struct header *header = FRAME_START(ctx) + ETH_HLEN;

	if ((void *)(header + 1) > FRAME_END(ctx))
		return true;

	bool ipv4 = header->protocol == IPPROTO_IPIP;
	__u8 *ip = inner_of(header, FRAME_END(ctx));

	if (!ip)
		return true;

	__u32 inner = ds_field(ip, ipv4) & ECN_MASK;

	if (inner == ECN_NONE)
		return outer != ECN_CE;
	if (inner == ECN_CE)
		return true;
	if (!ipv4) {
		ip[1] ^= (inner ^ outer) << 4;
		return true;
	}

	// RFC 1624: add the complement of the old word, and the new one.
	struct iphdr *ip4 = (void *)ip;
	__u32 sum = (__u16)~bpf_ntohs(ip4->check) + (__u16)~inner + outer;

	sum = (sum & 0xffff) + (sum >> 16);
	ip4->check = bpf_htons(~(sum + (sum >> 16)));
	ip4->tos ^= inner ^ outer;
	return true;
}
