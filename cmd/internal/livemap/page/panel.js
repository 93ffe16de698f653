// @ts-check
// The words round the picture.
import { byId, html, show } from "./dom.js";

/** @typedef {import("./server.js").Details} Details */
/** @typedef {import("./server.js").Frame} Frame */
/** @typedef {import("./server.js").Link} Link */
/** @typedef {import("./server.js").Path} Path */
/** @typedef {import("./server.js").MapNode} MapNode */
/** @typedef {import("./server.js").Prefixes} Prefixes */
/** @typedef {[string, string][]} Facts */

/** @type {(frame: Frame) => void} */
export function showFrame(frame) {
  const faulty = frame.links.filter((link) => ["down", "poor"].includes(link.health)).length;
  document.title = `${frame.title} - Spinney`;
  document.body.classList.toggle("can-act", frame.can_act);
  byId("title").textContent = frame.title;
  byId("summary").textContent =
    `Nodes: ${frame.nodes.length} · Links: ${frame.links.length} · Faulty links: ${faulty} · Epoch: ${frame.epoch}`;
  byId("troubles-section").hidden = !frame.troubles?.length;
  show("troubles", (frame.troubles ?? []).map((text) => html("li", {}, text)));
  const trees = Array.from({ length: frame.trees }, (_, i) => html("option", { value: i }, `Tree ${i}`));
  show("tree", [html("option", { value: "" }, "No tree"), ...trees]);
  const events = frame.events.map((event) => {
    const time = new Date(event.at).toLocaleTimeString([], { hour12: false });
    return html("li", {}, html("time", {}, time), event.text);
  });
  show("events", events.length > 0 ? events : [html("li", {}, "None since the map started.")]);
}

/** @type {(path: ?Path, otherwise: string, failed: boolean) => void} */
export function showPath(path, otherwise, failed) {
  const hops = path?.hops ?? [];
  show("hops", hops.map((hop, i) => {
    const mode = i === hops.length - 1 ? "" : hop.mode;
    return html("li", { class: hop.mode === "greedy" ? "greedy" : "detour" },
      html("span", { class: "name" }, hop.node),
      html("span", { class: "mode" }, mode));
  }));
  byId("verdict").textContent = path ? verdictOf(path) : otherwise;
  byId("verdict").classList.toggle("failed", path ? path.dropped !== "" : failed);
}

/** @type {(path: Path) => string} */
function verdictOf(path) {
  if (path.dropped) return `Not delivered: the packet ${path.computed ? "would be" : "was"} dropped (${path.dropped}).`;
  const source = path.computed ? "Computed from the plan and the known failures." : "A real packet went this way.";
  return `Delivered. Hops: ${path.hops.length - 1}. ${source}`;
}

/**
 * Offers a node's links, or a link's ends, to the keyboard.
 * @type {(frame: Frame, chosen: string[]) => void}
 */
export function showRelated(frame, chosen) {
  const links = frame.links.filter((link) => link.a === chosen[0] || link.b === chosen[0]);
  const choices = chosen.length === 2 ? chosen.map((name) => [name]) : links.map((link) => [link.a, link.b]);
  show("related", choices.map((names) => html("button", { value: JSON.stringify(names) }, names.join(" – "))));
}

/** @type {(chosen: string[], facts: Facts) => void} */
export function showChosen(chosen, facts) {
  byId("chosen").hidden = chosen.length === 0;
  byId("impairment").hidden = chosen.length !== 2;
  byId("chosen-name").textContent = chosen.join(" – ");
  const known = facts.filter(([, value]) => value !== "");
  show("facts", known.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

/** @type {(value: ?number, scale: number, unit: string) => string} */
const figure = (value, scale, unit) => value === null ? "" : `${Number((value * scale).toPrecision(3))} ${unit}`;

/** @type {(link: Link) => Facts} */
export const factsOfLink = (link) => [
  ["State", link.state],
  ["Why", link.detail],
  ["Parallel links", link.parallel?.join("\n") ?? ""],
  ["Cost", figure(link.cost, 1, "")],
  ["Loss", figure(link.loss, 100, "%")],
  ["Round trip", figure(link.round_trip_ms, 1, "ms")],
  ["Failures", link.flaps > 0 ? String(link.flaps) : ""],
  [link.heard === 2 ? "Traffic, both ways" : "Traffic, one way", figure(link.bits_per_second, 1e-6, "Mbit/s")],
];

/** @type {(counts: Record<string, number>) => string} */
function listCounts(counts) {
  const lines = Object.entries(counts).filter(([, count]) => count > 0).map(([name, count]) => `${name}: ${count}`);
  return lines.join("\n") || "0";
}

/** @type {(prefixes: Prefixes) => string} */
function listPrefixes({ first, count }) {
  const heading = count > first.length ? [`${count}, of which the first ${first.length}:`] : [];
  return [...heading, ...first].join("\n");
}

/** @type {(mark: MapNode, node: ?Details, prefixes: ?Prefixes) => Facts} */
export function factsOfNode(mark, node, prefixes) {
  if (!node) return [["State", mark.state]];
  /** @type {Facts} */
  const facts = [
    ["State", mark.state],
    ["Addresses", `${node.ipv4}\n${node.ipv6}`.trim()],
    ["Prefixes", prefixes ? listPrefixes(prefixes) : ""],
    ["Coordinates", node.coordinates.map((coordinate, i) => `tree ${i}: ${coordinate}`).join("\n")],
  ];
  if (!node.counters) return facts;
  return facts.concat([
    ["From its host", String(node.counters.injected)],
    ["To its host", String(node.counters.delivered)],
    ["Off the fast path", listCounts(node.counters.scanned)],
    ["Dropped", listCounts(node.counters.dropped)],
  ]);
}
