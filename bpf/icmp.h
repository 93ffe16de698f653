// SPDX-License-Identifier: MIT OR GPL-2.0-only
// ICMP errors for the packets that the edge cannot take.
#pragma once

#include "links.h"

#define ICMP_QUOTE 128 // bytes of the refused packet, at most
#define ICMP_HOPS 64
#define ICMP4_ERROR_TYPES (1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12)
#define ICMP6_FIRST_QUERY 128

struct icmp_error {
	__u8 type;
	__u8 code;
	__u16 checksum;
	__be32 mtu;
	__u8 quote[ICMP_QUOTE];
};

struct reply {
	union {
		struct iphdr ip4;
		struct ipv6hdr ip6;
	};
	struct icmp_error icmp;
};

// The errors come from the address that was asked for. The host would discard
// one from its own address, and any other might fail its reverse-path check.

// answer4 fills in the reply unless RFC 1122 forbids one.
static __always_inline bool answer4(struct reply *reply, __u32 quoted, __u32 reason)
{
	const struct iphdr *ip = (void *)reply->icmp.quote;
	__u8 type = reply->icmp.quote[ip->ihl * 4];

	if (!ip->saddr || ip->frag_off & bpf_htons(IP_FRAGMENT_OFFSET) ||
	    (ip->protocol == IPPROTO_ICMP && type < 32 && ICMP4_ERROR_TYPES >> type & 1))
		return false;
	reply->ip4 = (struct iphdr){
		.version = 4,
		.ihl = sizeof(*ip) / 4,
		.tot_len = bpf_htons(sizeof(*ip) + offsetof(struct icmp_error, quote) + quoted),
		.ttl = ICMP_HOPS,
		.protocol = IPPROTO_ICMP,
		.saddr = ip->daddr,
		.daddr = ip->saddr,
	};
	reply->ip4.check = checksum(&reply->ip4, sizeof(*ip), 0);
	reply->icmp.type = 3; // destination unreachable:
	reply->icmp.code =
		reason == DROP_TOO_BIG ? 4 : reason == DROP_UNREACHABLE; // fragmentation needed, or no host or network
	reply->icmp.checksum = checksum(&reply->icmp, sizeof(reply->icmp), 0);
	return true;
}

// answer6 fills in the reply unless RFC 4443 forbids one.
static __always_inline bool answer6(struct reply *reply, __u32 quoted, __u32 reason)
{
	const struct ipv6hdr *ip = (void *)reply->icmp.quote;
	const __u32 *source = ip->saddr.in6_u.u6_addr32;
	__be16 length = bpf_htons(offsetof(struct icmp_error, quote) + quoted);

	if (!(source[0] | source[1] | source[2] | source[3]) ||
	    (ip->nexthdr == IPPROTO_ICMPV6 && reply->icmp.quote[sizeof(*ip)] < ICMP6_FIRST_QUERY))
		return false;
	reply->ip6 = (struct ipv6hdr){
		.version = 6,
		.payload_len = length,
		.nexthdr = IPPROTO_ICMPV6,
		.hop_limit = ICMP_HOPS,
		.saddr = ip->daddr,
		.daddr = ip->saddr,
	};
	reply->icmp.type = reason == DROP_TOO_BIG ? 2 : 1;     // packet too big, or destination unreachable:
	reply->icmp.code = reason == DROP_UNREACHABLE ? 3 : 0; // the address, or no route
	// The addresses lie just before the message, and complete the pseudo-header.
	reply->icmp.checksum =
		checksum((void *)reply + offsetof(struct ipv6hdr, saddr), 2 * sizeof(ip->saddr) + sizeof(reply->icmp),
			 length + bpf_htons(IPPROTO_ICMPV6));
	return true;
}

// refuse drops a packet for no route, no host or its size, and tells its sender.
GLOBAL int refuse(struct xdp_md *ctx, __u32 protocol, __u32 reason)
{
	struct reply reply = {};
	bool ipv4 = protocol == IPPROTO_IPIP, too_big = reason == DROP_TOO_BIG;
	__u64 size = frame_size(ctx) - ETH_HLEN, quoted = size;

	drop(ctx, reason);
	barrier_var(quoted);
	if (quoted > ICMP_QUOTE)
		quoted = ICMP_QUOTE;
	barrier_var(quoted);
	if (quoted < sizeof(struct iphdr) || bpf_xdp_load_bytes(ctx, ETH_HLEN, reply.icmp.quote, quoted))
		return XDP_DROP;
	reply.icmp.mtu = too_big ? bpf_htonl(edge.mtu) : 0;
	if (!(ipv4 ? answer4(&reply, quoted, reason) : answer6(&reply, quoted, reason)))
		return XDP_DROP;

	// The quote stays where it is, and the new headers go in front.
	__u32 ip_size = ipv4 ? sizeof(reply.ip4) : sizeof(reply.ip6);

	if (bpf_xdp_adjust_tail(ctx, quoted - size) ||
	    bpf_xdp_adjust_head(ctx, -(ip_size + offsetof(struct icmp_error, quote))) ||
	    bpf_xdp_store_bytes(ctx, ETH_HLEN, &reply, ip_size) ||
	    bpf_xdp_store_bytes(ctx, ETH_HLEN + ip_size, &reply.icmp, offsetof(struct icmp_error, quote)))
		return XDP_DROP;

	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return XDP_DROP;
	set_addresses(ethernet, &edge.link);
	ethernet->h_proto = ipv4 ? bpf_htons(ETH_P_IP) : bpf_htons(ETH_P_IPV6);
	return turn_round(ctx);
}
