// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// XDP cannot run on an uplink that has no Ethernet header, such as PPP or a tun. So that gets an
// adapter: a veth pair, whose one end runs the usual program. These tc filters carry the links'
// datagrams between the uplink and the other end.

#include <linux/pkt_cls.h>

#include "carrier.h"

char __license[] SEC("license") = "Dual MIT/GPL";

#define UPLINK CONSTANT(adapter_uplink)
#define FILTER_END CONSTANT(adapter_filter_end)
#define PROGRAM_END CONSTANT(adapter_program_end)
#define PROGRAM_END_MAC CONSTANT(adapter_mac) // as its bytes lie in memory
#define IS_JOINED CONSTANT(adapter_joined)

// The start of a datagram, behind the header that it is about to get.
struct start {
	__u16 padding;
	struct ethhdr ethernet;
	__u8 packet[sizeof(struct ipv6hdr) + sizeof(struct carrier)];
} __attribute__((aligned(8)));

// is_for_a_link leaves the agent's own datagrams, whose cookie is 0, to its socket.
static __always_inline bool is_for_a_link(const struct start *start)
{
	struct endpoint ends = { .ifindex = PROGRAM_END };
	const struct udphdr *udp = read_endpoint(&start->ethernet, start + 1, &ends);

	if (!udp)
		return false;
	const __u32 *cookie = (const void *)(udp + 1);

	ends.local_port = udp->dest;
	if (IS_JOINED)
		ends.remote_port = udp->source;
	return (cookie[0] || cookie[1]) && bpf_map_lookup_elem(&slots, &ends);
}

// from_uplink runs on the uplink.
SEC("tc")
int from_uplink(struct __sk_buff *skb)
{
	struct start start = { .ethernet.h_proto = skb->protocol };
	__u64 mac = PROGRAM_END_MAC;

	if (bpf_skb_load_bytes(skb, 0, start.packet, sizeof(start.packet)) || !is_for_a_link(&start))
		return TC_ACT_UNSPEC;
	__builtin_memcpy(start.ethernet.h_dest, &mac, ETH_ALEN);
	if (bpf_skb_change_head(skb, ETH_HLEN, 0) || bpf_skb_store_bytes(skb, 0, &start.ethernet, ETH_HLEN, 0)) {
		COUNT(dropped[DROP_NO_HEADROOM]);
		return TC_ACT_SHOT;
	}
	return bpf_redirect(FILTER_END, 0);
}

// to_uplink runs on the adapter. The kernel takes the Ethernet header off.
SEC("tc")
int to_uplink(struct __sk_buff *skb)
{
	return bpf_redirect(UPLINK, 0);
}
