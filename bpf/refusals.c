// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// A driver may refuse a frame after the program that redirected it has returned. Only two
// tracepoints tell, and these programs count what they say of one node.

#include "counters.h"

char __license[] SEC("license") = "Dual MIT/GPL";

// What is read of the kernel's structures. The loader finds where it lies.
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct ns_common {
	unsigned int inum;
};

struct net {
	struct ns_common ns;
};

typedef struct {
	struct net *net;
} possible_net_t;

struct net_device {
	int ifindex;
	possible_net_t nd_net;
};
#pragma clang attribute pop

struct device_key {
	__u32 namespace;
	__u32 ifindex;
};

// The interfaces that run the node's programs.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 4096);
	__type(key, struct device_key);
	__type(value, __u8);
} devices SEC(".maps");

static __always_inline void count_refused(const struct net_device *from, __u32 frames)
{
	struct device_key key = { from->nd_net.net->ns.inum, from->ifindex };
	__u32 zero = 0;
	struct totals *all = bpf_map_lookup_elem(&totals, &zero);

	if (all && bpf_map_lookup_elem(&devices, &key))
		all->dropped[DROP_DRIVER] += frames;
}

// Its arguments are the two devices, the frames sent, those dropped, and an error.
SEC("tp_btf/xdp_devmap_xmit")
int after_transmit(__u64 *arguments)
{
	int dropped = arguments[3];

	if (dropped > 0)
		count_refused((void *)arguments[0], dropped);
	return 0;
}

SEC("tp_btf/xdp_redirect_err")
int after_redirect(__u64 *arguments)
{
	count_refused((void *)arguments[0], 1);
	return 0;
}
