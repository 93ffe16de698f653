// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Local recovery in Resilient Routing Layers, each of which is one more tree.
#pragma once

#include "greedy.h"

// failed_neighbour is the one on the tree path to the destination.
static __always_inline const struct neighbour *failed_neighbour(struct packet *packet)
{
	aim(packet, 0, destination(packet, 0));

	__u32 port = packet->search.along;

	return port == NO_PORT ? NULL : neighbour_at(port);
}

static __always_inline int in_layer(struct packet *packet)
{
	const struct layer *layer = &packet->state.layer;

	return layer->tree < LABELS ? greedy(packet, layer->tree, layer->flags & HUB_SHORTCUTS) : STUCK;
}

// rrl moves a packet, once, to a layer in which the failed neighbour is a leaf.
static __always_inline int rrl(struct packet *packet)
{
	if (packet->header.state_size)
		return in_layer(packet);

	const struct neighbour *failed = failed_neighbour(packet);

	if (!failed || !failed->layer)
		return STUCK;
	packet->header.state_size = sizeof(struct layer);
	packet->state.layer = (struct layer){ failed->layer, HUB_SHORTCUTS };

	int next = in_layer(packet);

	if (next != STUCK || !is_live(failed->deflect))
		return next;
	// The packet must reach that neighbour, which keeps only the dead link. In this
	// node's own layer nobody else uses that link, if no shortcut leads back here.
	packet->state.layer = (struct layer){ failed->own_layer, 0 };
	return failed->deflect;
}
