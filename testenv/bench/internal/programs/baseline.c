// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// What Spinney is timed against. Like it, each rewrites the addresses, counts the
// frame and redirects it.

#include "../../../../bpf/base.h"

#include <linux/ip.h>
#include <linux/ipv6.h>

#define AF_INET 2
#define AF_INET6 10
#define PORTS 8

struct traffic {
	__u64 packets;
	__u64 bytes;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, PORTS);
	__type(key, __u32);
	__type(value, struct traffic);
} sent SEC(".maps");

static __always_inline int send(struct xdp_md *ctx, struct ethhdr *ethernet, const __u16 *to, const __u16 *from,
				__u32 ifindex)
{
	__u16 *addresses = (void *)ethernet;
	__u32 port = ifindex % PORTS;
	struct traffic *traffic = bpf_map_lookup_elem(&sent, &port);

#pragma unroll
	for (int i = 0; i < ETH_ALEN / 2; i++) {
		addresses[i] = to[i];
		addresses[ETH_ALEN / 2 + i] = from[i];
	}
	if (likely(traffic)) {
		traffic->packets++;
		traffic->bytes += FRAME_END(ctx) - FRAME_START(ctx);
	}
	return bpf_redirect(ifindex, 0);
}

// bare_redirect decides nothing, so no forwarder can be faster.
SEC("xdp")
int bare_redirect(struct xdp_md *ctx)
{
	const __u16 to[] = { 2, 0, 1 }, from[] = { 2, 0, 2 };
	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return XDP_DROP;
	return send(ctx, ethernet, to, from, 1);
}

// look_up goes straight to the main table, past any policy rules.
static __always_inline bool look_up(struct xdp_md *ctx, struct bpf_fib_lookup *route)
{
	route->ifindex = ctx->ingress_ifindex;
	return bpf_fib_lookup(ctx, route, sizeof(*route), BPF_FIB_LOOKUP_DIRECT) == BPF_FIB_LKUP_RET_SUCCESS;
}

static __always_inline bool route_ipv4(struct xdp_md *ctx, struct iphdr *ip, struct bpf_fib_lookup *route)
{
	if ((void *)(ip + 1) > FRAME_END(ctx) || ip->ttl <= 1)
		return false;
	route->family = AF_INET;
	route->tos = ip->tos;
	route->l4_protocol = ip->protocol;
	route->tot_len = bpf_ntohs(ip->tot_len);
	route->ipv4_src = ip->saddr;
	route->ipv4_dst = ip->daddr;
	if (!look_up(ctx, route))
		return false;

	__u32 sum = ip->check + bpf_htons(0x0100); // RFC 1141

	ip->check = sum + (sum >> 16);
	ip->ttl--;
	return true;
}

static __always_inline bool route_ipv6(struct xdp_md *ctx, struct ipv6hdr *ip, struct bpf_fib_lookup *route)
{
	if ((void *)(ip + 1) > FRAME_END(ctx) || ip->hop_limit <= 1)
		return false;
	route->family = AF_INET6;
	route->flowinfo = *(__be32 *)ip & bpf_htonl(0x0fffffff);
	route->l4_protocol = ip->nexthdr;
	route->tot_len = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	*(struct in6_addr *)route->ipv6_src = ip->saddr;
	*(struct in6_addr *)route->ipv6_dst = ip->daddr;
	if (!look_up(ctx, route))
		return false;
	ip->hop_limit--;
	return true;
}

// fib forwards on the kernel's own routes and neighbours.
SEC("xdp")
int fib(struct xdp_md *ctx)
{
	struct bpf_fib_lookup route __attribute__((aligned(8))) = {};
	struct ethhdr *ethernet = FRAME_START(ctx);
	void *ip = ethernet + 1;
	bool routed = false;

	if (ip > FRAME_END(ctx))
		return XDP_DROP;
	if (ethernet->h_proto == bpf_htons(ETH_P_IP))
		routed = route_ipv4(ctx, ip, &route);
	else if (ethernet->h_proto == bpf_htons(ETH_P_IPV6))
		routed = route_ipv6(ctx, ip, &route);
	if (!routed)
		return XDP_PASS;
	return send(ctx, ethernet, (__u16 *)route.dmac, (__u16 *)route.smac, route.ifindex);
}

char __license[] SEC("license") = "Dual MIT/GPL";
