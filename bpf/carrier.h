// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The UDP carrier: a link that crosses a routed network.
#pragma once

#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "ecn.h"
#include "guarded.h"
#include "macs.h"

#define IP_DONT_FRAGMENT 0x4000
#define IP_MORE_FRAGMENTS 0x2000
#define IP_FRAGMENT_OFFSET 0x1fff
#define CARRIER_HOPS 64
#define FIRST_DYNAMIC_PORT 0xc000
#define CONTROL_CLASS (shared.control_class ^ NETWORK_CONTROL)

// The cookie is a random number that the receiver chose, and sends only to the
// configured peer. Forging the peer's address is not enough without it.
struct carrier {
	struct udphdr udp;
	__u64 cookie;
};

static __always_inline __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

static __always_inline __u16 checksum(void *words, __u32 size, __u32 sum)
{
	return fold(bpf_csum_diff(NULL, 0, words, size, sum));
}

// move_ethernet adds room after the Ethernet header, or takes it away. It returns
// the header in its new place, if that many bytes follow it.
static __always_inline struct ethhdr *move_ethernet(struct xdp_md *ctx, int grow, __u16 type, __u32 needed)
{
	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return NULL;

	__u32 *addresses = (void *)ethernet, a = addresses[0], b = addresses[1], c = addresses[2];

	if (bpf_xdp_adjust_head(ctx, -grow))
		return NULL;
	ethernet = FRAME_START(ctx);
	if ((void *)(ethernet + 1) + needed > FRAME_END(ctx))
		return NULL;
	addresses = (void *)ethernet;
	addresses[0] = a;
	addresses[1] = b;
	addresses[2] = c;
	ethernet->h_proto = bpf_htons(type);
	return ethernet;
}

static __always_inline struct carrier *wrap_in_ipv4(struct xdp_md *ctx, const struct endpoint *ends, __u16 length,
						    __u8 ds)
{
	const int size = sizeof(struct iphdr) + sizeof(struct carrier);
	struct ethhdr *ethernet = move_ethernet(ctx, size, ETH_P_IP, size);

	if (!ethernet)
		return NULL;

	struct iphdr *ip = (void *)(ethernet + 1);

	*ip = (struct iphdr){
		.version = 4,
		.ihl = sizeof(*ip) / 4,
		.tos = ds,
		.tot_len = bpf_htons(sizeof(*ip) + length),
		.frag_off = bpf_htons(IP_DONT_FRAGMENT),
		.ttl = CARRIER_HOPS,
		.protocol = IPPROTO_UDP,
		.saddr = ends->local.words[0],
		.daddr = ends->remote.words[0],
	};
	ip->check = checksum(ip, sizeof(*ip), 0);
	return (void *)(ip + 1);
}

static __always_inline struct carrier *wrap_in_ipv6(struct xdp_md *ctx, const struct endpoint *ends, __u16 length,
						    __u16 flow, __u8 ds)
{
	const int size = sizeof(struct ipv6hdr) + sizeof(struct carrier);
	struct ethhdr *ethernet = move_ethernet(ctx, size, ETH_P_IPV6, size);

	if (!ethernet)
		return NULL;

	struct ipv6hdr *ip = (void *)(ethernet + 1);

	*(__be32 *)ip = bpf_htonl(6 << 28 | ds << 20 | flow); // the version, the class and the flow label
	ip->payload_len = bpf_htons(length);
	ip->nexthdr = IPPROTO_UDP;
	ip->hop_limit = CARRIER_HOPS;
#pragma unroll
	for (int i = 0; i < 4; i++) {
		ip->saddr.in6_u.u6_addr32[i] = ends->local.words[i];
		ip->daddr.in6_u.u6_addr32[i] = ends->remote.words[i];
	}
	return (void *)(ip + 1);
}

// wrap puts a finished frame into a datagram for the peer in a slot, and reports
// whether there was room. The flow in the source port lets NICs and routers spread
// the load. A joined node's link shows no flow, so that all of it takes the one path that its probes
// test. There is no UDP checksum (RFC 6935): the packet inside has its own.
GLOBAL int wrap(struct xdp_md *ctx, __u32 slot, __u32 flow, __u64 cookie, __u32 ds)
{
	const struct peer *peer = peer_in(slot);
	__u16 length = frame_size(ctx) - ETH_HLEN + sizeof(struct carrier);

	if (!peer)
		return false;

	// This is 0 if the ports are fixed. A branch would have the verifier take all the rest twice.
	__u16 label = flow & ((__u32)peer->endpoint.remote_port - 1) >> 16;
	struct carrier *carrier = peer->endpoint.local.protocol == IPPROTO_IPIP
					  ? wrap_in_ipv4(ctx, &peer->endpoint, length, ds)
					  : wrap_in_ipv6(ctx, &peer->endpoint, length, label, ds);

	if (!carrier)
		return false;
	carrier->udp = (struct udphdr){
		.source = has_fixed_ports(peer) ? peer->endpoint.local_port : bpf_htons(FIRST_DYNAMIC_PORT | flow),
		.dest = peer->remote_port,
		.len = bpf_htons(length),
	};
	carrier->cookie = cookie;
	return true;
}

// ds_of returns the DS field of the packet in a frame.
static __always_inline __u8 ds_of(const struct header *header, const void *end)
{
	const __u8 *inner = inner_of(header, end);

	return inner ? ds_field(inner, header->protocol == IPPROTO_IPIP) : 0;
}

// wrap_for_peer wraps a frame that has a Spinney header.
GLOBAL int wrap_for_peer(struct xdp_md *ctx, __u32 slot)
{
	const struct peer *peer = peer_in(slot);
	const struct header *header = FRAME_START(ctx) + ETH_HLEN;
	struct report *report = report_in(slot);

	if (!peer || !report || (const void *)(header + 1) > FRAME_END(ctx))
		return false;
	__u8 ds = ds_of(header, FRAME_END(ctx));

	// A neighbour of the first release, whose echoes name no plan, would lose a mark.
	if (!report->plans[0])
		ds &= ~ECN_MASK;
	int wrapped = wrap(ctx, slot, bpf_ntohs(header->flow), peer->echo.cookie, ds);

	note_sending(report);
	return wrapped;
}

// read_endpoint returns the UDP header of a whole datagram, and NULL for any other frame.
static __always_inline const struct udphdr *read_endpoint(const struct ethhdr *ethernet, const void *end,
							  struct endpoint *ends)
{
	const struct iphdr *ip4 = (const void *)(ethernet + 1);
	const struct ipv6hdr *ip6 = (const void *)(ethernet + 1);

	if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
		if ((const void *)(ip4 + 1) > end || ip4->ihl != sizeof(*ip4) / 4 || ip4->protocol != IPPROTO_UDP ||
		    ip4->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET))
			return NULL;
		ends->local = (struct address){ IPPROTO_IPIP, { ip4->daddr } };
		ends->remote = (struct address){ IPPROTO_IPIP, { ip4->saddr } };
		return (const void *)(ip4 + 1);
	}
	if (ethernet->h_proto != bpf_htons(ETH_P_IPV6) || (const void *)(ip6 + 1) > end || ip6->nexthdr != IPPROTO_UDP)
		return NULL;
	ends->local.protocol = ends->remote.protocol = IPPROTO_IPV6;
#pragma unroll
	for (int i = 0; i < 4; i++) {
		ends->local.words[i] = ip6->daddr.in6_u.u6_addr32[i];
		ends->remote.words[i] = ip6->saddr.in6_u.u6_addr32[i];
	}
	return (const void *)(ip6 + 1);
}

static __always_inline int to_transit(struct xdp_md *ctx)
{
	bpf_tail_call(ctx, &jumps, JUMP_TRANSIT);
	return drop(ctx, DROP_NO_PROGRAM);
}

// note_data takes what the carrier says of a packet, and reports whether that may go on.
static __always_inline bool note_data(struct xdp_md *ctx, __u32 slot, __u32 ecn)
{
	if (unlikely(shared.tapping & LISTENING)) {
		struct report *report = report_in(slot);

		if (report)
			report->heard |= HEARD_DATA;
	}
	return likely(ecn != ECN_CE && ecn != ECN_ECT1) || merge_ecn(ctx, ecn);
}

// take_from_neighbour takes a frame with no carrier, if it is from one that a joined node has found.
static __always_inline int take_from_neighbour(struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	const __u32 *slot = self.joined ? ethernet_slot(ctx, ethernet) : NULL;

	if (!slot)
		return drop(ctx, DROP_UNKNOWN_PEER);
	return is_guarded(*slot) ? take_guarded(ctx, *slot, ECN_NONE) : to_transit(ctx);
}

// unwrap takes the datagrams of the configured peers, and leaves the rest of the
// interface's traffic to the kernel.
static __always_inline int unwrap(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct endpoint ends = { .ifindex = ctx->ingress_ifindex };
	const void *end = FRAME_END(ctx);

	if ((void *)(ethernet + 1) > end)
		return XDP_PASS;
	if (ethernet->h_proto == bpf_htons(ETHER_TYPE))
		return is_for_this_host(ctx, ethernet) ? take_from_neighbour(ctx, ethernet)
						       : drop(ctx, DROP_OTHER_HOST);

	const struct udphdr *udp = read_endpoint(ethernet, end, &ends);

	if (!udp || (const void *)(udp + 1) > end)
		return pass(ctx);
	ends.local_port = udp->dest;
	if (self.joined)
		ends.remote_port = udp->source;

	const __u32 *found = bpf_map_lookup_elem(&slots, &ends);

	if (!found) {
		// An entry with no remote address marks the port as Spinney's.
		ends.remote = (struct address){};
		if (!bpf_map_lookup_elem(&slots, &ends))
			return pass(ctx);
		return drop(ctx, is_for_this_host(ctx, ethernet) ? DROP_UNKNOWN_PEER : DROP_OTHER_HOST);
	}
	if (!is_for_this_host(ctx, ethernet))
		return drop(ctx, DROP_OTHER_HOST);

	__u32 slot = *found;
	const struct peer *peer = peer_in(slot);
	const struct carrier *carrier = (const void *)udp;
	const struct header *header = (const void *)(carrier + 1);

	if ((const void *)(header + 1) > end)
		return drop(ctx, DROP_TRUNCATED);

	// With a plan file, a probe is how a peer learns the cookie. It brings its own, for the echo.
	__u64 cookie = carrier->cookie;
	bool control = is_control(header), probe = control && (enum control)header->mode == CONTROL_PROBE;

	if (!peer)
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (has_fixed_ports(peer) && !cookie)
		return XDP_PASS; // for the agent's channel
	if (cookie != peer->cookie && (!probe || has_fixed_ports(peer)))
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (has_fixed_ports(peer))
		cookie = peer->echo.cookie;

	__u32 ecn = ds_field((const void *)(ethernet + 1), ends.local.protocol == IPPROTO_IPIP) & ECN_MASK;

	if (!move_ethernet(ctx, (void *)(ethernet + 1) - (void *)header, ETHER_TYPE, 0))
		return drop(ctx, DROP_TRUNCATED);
	if (is_guarded(slot))
		return take_guarded(ctx, slot, ecn);
	if (!control)
		return note_data(ctx, slot, ecn) ? to_transit(ctx) : drop(ctx, DROP_CONGESTED);
	if (answer_control(ctx, slot, cookie) != XDP_REDIRECT)
		return XDP_DROP;
	return wrap(ctx, slot, 0, cookie, CONTROL_CLASS) ? XDP_REDIRECT : drop(ctx, DROP_NO_HEADROOM);
}
