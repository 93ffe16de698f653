// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Copies of a geocast frame, one for each of a set of ports.
//
// XDP can copy a frame only by a broadcast to a device map. A program on each
// entry could drop the copies that are not wanted, but the kernel runs one program,
// or none, on everything that a batch sends to a device, unicast frames included;
// and in generic mode the copies share their bytes. So copying has a veth pair to
// itself. One end doubles a frame and halves its ports. The other sends a frame
// that has one port on its way, and hands any other back.
#pragma once

#include "links.h"

enum replicate_constant {
	COPY_TYPE = 0x88b6, // the EtherType inside the pair
	GEOCAST_PORTS = 64,
	HOST_PORT = GEOCAST_PORTS - 1,
};

#define GEOCAST_HEADER_SIZE (sizeof(struct header) + sizeof(struct geocast))

struct geocast_frame {
	struct ethhdr ethernet;
	struct header header;
	struct geocast geocast;
	__u8 ip[offsetof(struct ipv6hdr, daddr)];
	__u64 destination[2];
} __attribute__((packed, aligned(2)));

// Inside the pair this stands in place of the Ethernet header.
struct copy {
	__u64 ports;
	__u32 unused;
	__be16 type;
} __attribute__((packed, aligned(2)));

// Both entries lead to the other end of the pair.
struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, struct bpf_devmap_val);
} twins SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} twins_seen SEC(".maps");

struct exits {
	struct link links[GEOCAST_PORTS];
	__u32 own_address[4];
} exits SEC(".data.exits");

static __always_inline bool several(__u64 ports)
{
	return ports & (ports - 1);
}

// A single copy goes through the map too: it shares its batch with twins.
static __always_inline int replicate(struct copy *copy, __u64 ports)
{
	copy->ports = ports;
	copy->type = bpf_htons(COPY_TYPE);
	return bpf_redirect_map(&twins, 0, several(ports) ? BPF_F_BROADCAST : 0);
}

// every_other keeps the first, the third and so on of the bits that are set.
static __always_inline __u64 every_other(__u64 ports)
{
	__u64 parity = ports;

#pragma unroll
	for (int shift = 1; shift < 64; shift *= 2)
		parity ^= parity << shift;
	return ports & parity;
}

// take_half runs on twins, which follow each other on one CPU. It does not matter
// which of the two finds the count even.
static __always_inline int take_half(struct xdp_md *ctx)
{
	struct copy *copy = FRAME_START(ctx);
	__u32 zero = 0;
	__u64 *seen = bpf_map_lookup_elem(&twins_seen, &zero);

	if (!seen || (void *)(copy + 1) > FRAME_END(ctx))
		return XDP_PASS; // neither can happen, and the other end would count it
	if (several(copy->ports))
		copy->ports = every_other(copy->ports) ^ (++*seen & 1 ? copy->ports : 0);
	return XDP_PASS;
}

// to_socket gives the packet the node's own address, so that any socket bound to
// its port gets it, and delivers it.
static __always_inline int to_socket(struct xdp_md *ctx)
{
	struct ipv6hdr *ip = FRAME_START(ctx) + ETH_HLEN + GEOCAST_HEADER_SIZE;
	__u16 *after = (void *)(ip + 1);
	struct udphdr *udp = (void *)after;

	if ((void *)(after + 4) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (ip->nexthdr == IPPROTO_FRAGMENT && *(__u8 *)after == IPPROTO_UDP)
		udp = after[1] & bpf_htons(~7) ? NULL : udp + 1; // only the first has the header
	else if (ip->nexthdr != IPPROTO_UDP)
		return drop(ctx, DROP_BAD_PROTOCOL);
	if (udp && (void *)(udp + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (udp) {
		__u32 sum = bpf_csum_diff(ip->daddr.in6_u.u6_addr32, sizeof(ip->daddr), exits.own_address,
					  sizeof(exits.own_address), (__u16)~udp->check);

		udp->check = fold(sum) ?: 0xffff;
	}
	__builtin_memcpy(ip->daddr.in6_u.u6_addr32, exits.own_address, sizeof(exits.own_address));
	return deliver(ctx, IPPROTO_IPV6, GEOCAST_HEADER_SIZE);
}

static __always_inline int send_copy(struct xdp_md *ctx)
{
	struct copy *copy = FRAME_START(ctx);

	if ((void *)(copy + 1) > FRAME_END(ctx) || copy->type != bpf_htons(COPY_TYPE))
		return drop(ctx, DROP_NOT_IP);

	__u64 ports = copy->ports, port = 0;

	if (several(ports))
		return XDP_TX; // to the other end, which is always native
#pragma unroll
	for (int shift = GEOCAST_PORTS / 2; shift; shift /= 2)
		port += shift * below(0, ports >> port >> shift);
	barrier_var(port);
	copy->type = bpf_htons(ETHER_TYPE);
	if (port == HOST_PORT)
		return to_socket(ctx);
	return send(ctx, (void *)copy, &exits.links[port % GEOCAST_PORTS]);
}
