// @ts-check
// What the server sends, and how to ask it. The types are those of the Go package.

/**
 * @typedef {{name: string, x: number, y: number, state: string}} MapNode
 * @typedef {{a: string, b: string, state: string, health: string, detail: string, parallel: ?string[], cost: ?number,
 *   flaps: number, heard: number, loss: ?number, round_trip_ms: ?number, bits_per_second: ?number}} Link
 * @typedef {{at: string, text: string}} MapEvent
 * @typedef {{title: string, stale: string, troubles: ?string[], can_act: boolean, epoch: number, trees: number,
 *   drawing: number, nodes: MapNode[], links: Link[], events: MapEvent[]}} Frame
 * @typedef {{hops: {node: string, mode: string}[], dropped: string, computed: boolean}} Path
 * @typedef {{roots: string[], links: [string, string][]}} Tree
 * @typedef {{injected: number, delivered: number, scanned: Record<string, number>, dropped: Record<string, number>}} Counters
 * @typedef {{ipv4: string, ipv6: string, coordinates: string[], counters: ?Counters}} Details
 * @typedef {{first: string[], count: number}} Prefixes
 * @typedef {{version: string, age_ms: number, frame: ?Frame}} News
 * @typedef {{verb: string, nodes: string[], loss_percent: number, delay_ms: number}} Action
 */

/**
 * @template T
 * @param {string} path
 * @param {Record<string, string>} query
 * @param {RequestInit} [options]
 * @returns {Promise<T>}
 */
async function ask(path, query, options) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const patience = 3000; // ms

/** @type {(known: string) => Promise<News>} */
export function askNews(known) {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), patience);
  return ask("news", { known }, { signal: request.signal }).finally(() => clearTimeout(timer));
}

/** @type {(text: string) => Promise<string>} the node with a name, a part of one, or an address */
export const askName = (text) => ask("find", { text });

/** @type {(name: string) => Promise<Prefixes>} */
export const askPrefixes = (name) => ask("prefixes", { name });

/** @type {(name: string) => Promise<Details>} */
export const askNode = (name) => ask("node", { name });

/** @type {(number: string) => Promise<Tree>} */
export const askTree = (number) => ask("tree", { number });

/** @type {(from: string, to: string) => Promise<Path>} */
export const askPath = (from, to) => ask("path", { from, to }, { method: "POST" });

/** @type {(action: Action) => Promise<Action>} */
export const act = (action) => ask("act", {}, { method: "POST", body: JSON.stringify(action) });
