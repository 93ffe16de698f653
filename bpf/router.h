// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What any router owes an IP packet (RFC 1812, RFC 8200).
#pragma once

#include <linux/tcp.h>

#include "carrier.h"

#define SUM_CHUNK 256
#define LEAST_TUNNEL (2 * sizeof(struct udphdr) + sizeof(struct iphdr))
#define PORTS 4 // bytes; in a shorter payload, the flow's hash would read the frame's padding

// What a router needs of a packet.
struct routed {
	struct address source;
	struct address destination;
	__u32 size; // as its header has it
	__u8 protocol;
	bool fragment;
};

static __always_inline bool is_ipv6(const struct routed *packet)
{
	return packet->source.protocol == IPPROTO_IPV6;
}

static __always_inline const struct rules *rules_for(const struct routed *packet)
{
	return is_ipv6(packet) ? &shared.rules[1] : &shared.rules[0];
}

// is_routable4 rules out "this network", loopback, multicast and what lies above.
static __always_inline bool is_routable4(__be32 address)
{
	__u32 first = bpf_ntohl(address) >> 24;

	return first && first != 127 && first < 224;
}

// is_routable6 rules out ::/8, which has loopback and the mapped addresses, link-local and multicast.
static __always_inline bool is_routable6(const struct in6_addr *address)
{
	return address->in6_u.u6_addr8[0] && address->in6_u.u6_addr8[0] < 0xfe;
}

static __always_inline bool is_plain4(const struct iphdr *ip, const void *end, struct routed *packet)
{
	const __u32 *words = (const void *)ip;

	if ((const void *)(ip + 1) > end || ip->version != 4 || ip->ihl != sizeof(*ip) / 4 || ip->ttl <= 1)
		return false;

	__u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];

	packet->source = (struct address){ IPPROTO_IPIP, { ip->saddr } };
	packet->destination = (struct address){ IPPROTO_IPIP, { ip->daddr } };
	packet->size = bpf_ntohs(ip->tot_len);
	packet->protocol = ip->protocol;
	packet->fragment = ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET);
	return !fold((sum & 0xffff) + (sum >> 16)) && packet->size >= sizeof(*ip) + PORTS && is_routable4(ip->saddr) &&
	       is_routable4(ip->daddr);
}

static __always_inline bool is_plain6(const struct ipv6hdr *ip, const void *end, struct routed *packet)
{
	if ((const void *)(ip + 1) > end || ip->version != 6 || ip->nexthdr == IPPROTO_HOPOPTS || ip->hop_limit <= 1)
		return false;
	packet->source.protocol = packet->destination.protocol = IPPROTO_IPV6;
#pragma unroll
	for (int i = 0; i < 4; i++) {
		packet->source.words[i] = ip->saddr.in6_u.u6_addr32[i];
		packet->destination.words[i] = ip->daddr.in6_u.u6_addr32[i];
	}
	packet->size = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	packet->protocol = ip->nexthdr;
	packet->fragment = ip->nexthdr == IPPROTO_FRAGMENT;
	return packet->size >= sizeof(*ip) + PORTS && is_routable6(&ip->saddr) && is_routable6(&ip->daddr);
}

// is_plain reads a packet, and reports whether it is sound, has no options, and has
// time to live. The kernel knows what to do with any other, and which error to send.
static __always_inline bool is_plain(struct xdp_md *ctx, struct routed *packet)
{
	const struct ethhdr *ethernet = FRAME_START(ctx);
	const void *ip = ethernet + 1, *end = FRAME_END(ctx);
	bool plain = false;

	if (ip > end)
		return false;
	if (ethernet->h_proto == bpf_htons(ETH_P_IP))
		plain = is_plain4(ip, end, packet);
	else if (ethernet->h_proto == bpf_htons(ETH_P_IPV6))
		plain = is_plain6(ip, end, packet);
	return plain && ETH_HLEN + packet->size <= likely_size(ctx);
}

// count_hop lowers the time to live of a plain packet.
static __always_inline void count_hop(struct xdp_md *ctx, const struct routed *packet)
{
	struct ipv6hdr *ip6 = FRAME_START(ctx) + ETH_HLEN;
	struct iphdr *ip4 = (void *)ip6;

	if (is_ipv6(packet)) {
		if ((void *)(ip6 + 1) <= FRAME_END(ctx))
			ip6->hop_limit--;
	} else if ((void *)(ip4 + 1) <= FRAME_END(ctx)) {
		__u32 sum = ip4->check + bpf_htons(0x0100); // RFC 1624

		ip4->check = sum + (sum >= 0xffff);
		ip4->ttl--;
	}
}

struct summing {
	struct xdp_md *ctx;
	__u32 at;
	__u32 left;
	__u32 sum;
};

static long sum_chunk(__u32 step, struct summing *summing)
{
	__u32 chunk[SUM_CHUNK / sizeof(__u32)] = {};
	__u64 last = summing->left - 1ULL;

	barrier_var(last);
	if (last >= SUM_CHUNK)
		last = SUM_CHUNK - 1;
	barrier_var(last);
	if (bpf_xdp_load_bytes(summing->ctx, summing->at, chunk, last + 1))
		return 1;
	summing->sum = bpf_csum_diff(NULL, 0, chunk, SUM_CHUNK, summing->sum);
	summing->at += last + 1;
	summing->left -= last + 1;
	return summing->left ? 0 : 1;
}

// pseudo_sum is that of TCP's or UDP's pseudo-header, in 16 bits.
static __always_inline __u16 pseudo_sum(const struct routed *packet, __u32 length)
{
	__u64 sum = bpf_htons(packet->protocol) + bpf_htons(length);

#pragma unroll
	for (int i = 0; i < 4; i++)
		sum += (__u64)packet->source.words[i] + packet->destination.words[i];
	return ~fold((sum & 0xffff) + (sum >> 16));
}

// finish_checksum does what a sender on a veth has left to hardware. The kernel's note of
// that is lost in a redirect, but the field then holds the pseudo-header's sum. It reports
// whether the packet is complete. One in a tunnel may not be, and then the outer sum is wrong.
GLOBAL int finish_checksum(struct xdp_md *ctx, const struct routed *packet)
{
	if (!packet)
		return false;
	if (packet->fragment || packet->protocol == IPPROTO_ICMP || packet->protocol == IPPROTO_ICMPV6)
		return true;
	if (packet->protocol != IPPROTO_TCP && packet->protocol != IPPROTO_UDP)
		return false;

	bool tcp = packet->protocol == IPPROTO_TCP;
	__u32 header = is_ipv6(packet) ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
	__u32 offset = tcp ? offsetof(struct tcphdr, check) : offsetof(struct udphdr, check);
	struct summing segment = { ctx, ETH_HLEN + header, packet->size - header };
	__u16 pseudo = pseudo_sum(packet, segment.left);
	__u16 *field = FRAME_START(ctx) + ETH_HLEN + header + offset;

	if (segment.left < offset + sizeof(*field) || (void *)(field + 1) > FRAME_END(ctx))
		return false;
	if (*field != pseudo && (tcp || segment.left < LEAST_TUNNEL))
		return true;
	bpf_loop(0x10000 / SUM_CHUNK, sum_chunk, &segment, 0);
	if (*field != pseudo)
		return !fold((__u16)~fold(segment.sum) + pseudo);
	*field = fold(segment.sum) ?: 0xffff;
	return true;
}
