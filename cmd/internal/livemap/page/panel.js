// @ts-check
// The words round the picture.
import { byId, html, show } from "./dom.js";
import { healthOf } from "./picture.js";

/** @typedef {import("./server.js").Details} Details */
/** @typedef {import("./server.js").Frame} Frame */
/** @typedef {import("./server.js").Link} Link */
/** @typedef {import("./server.js").Path} Path */
/** @typedef {[string, string][]} Facts */

/** @type {(frame: Frame) => void} */
export function showFrame(frame) {
  const faulty = frame.links.filter((link) => ["down", "poor"].includes(healthOf(link))).length;
  document.title = `${frame.title} - Spinney`;
  document.body.classList.toggle("can-act", frame.can_act);
  byId("title").textContent = frame.title;
  byId("summary").textContent =
    `Nodes: ${frame.nodes.length} · Links: ${frame.links.length} · Not up: ${faulty} · Epoch: ${frame.epoch}`;
  byId("trouble").textContent = frame.trouble && `This picture is out of date: ${frame.trouble}`;
  const trees = Array.from({ length: frame.trees }, (_, i) => html("option", { value: i }, `Tree ${i}`));
  show("tree", [html("option", { value: "" }, "No tree"), ...trees]);
  const events = frame.events.map((event) => {
    const time = new Date(event.at).toLocaleTimeString([], { hour12: false });
    return html("li", {}, html("time", {}, time), event.text);
  });
  show("events", events.length > 0 ? events : [html("li", {}, "None since the map started.")]);
}

/** @type {(path: ?Path, otherwise: string) => void} */
export function showPath(path, otherwise) {
  const hops = path?.hops ?? [];
  show("hops", hops.map((hop, i) => {
    const mode = i === hops.length - 1 ? "" : hop.mode;
    return html("li", { class: hop.mode === "greedy" ? "greedy" : "detour" },
      html("span", { class: "name" }, hop.node),
      html("span", { class: "mode" }, mode));
  }));
  byId("verdict").textContent = path ? verdictOf(path) : otherwise;
}

/** @type {(path: Path) => string} */
function verdictOf(path) {
  const fate = path.dropped ? `Dropped: ${path.dropped}.` : `Delivered. Hops: ${path.hops.length - 1}.`;
  return `${fate} ${path.computed ? "Computed from the plan and this host's links." : "A real packet went this way."}`;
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
  ["Cost", figure(link.cost, 1, "")],
  ["Loss", figure(link.loss, 100, "%")],
  ["Round trip", figure(link.round_trip_ms, 1, "ms")],
  ["Traffic", figure(link.bits_per_second, 1e-6, "Mbit/s")],
];

/** @type {(counts: Record<string, number>) => string} */
function listCounts(counts) {
  const lines = Object.entries(counts).filter(([, count]) => count > 0).map(([name, count]) => `${name}: ${count}`);
  return lines.join("\n") || "0";
}

/** @type {(node: Details) => Facts} */
export function factsOfNode(node) {
  /** @type {Facts} */
  const facts = [
    ["Addresses", `${node.ipv4}\n${node.ipv6}`],
    ["Prefixes", node.prefixes.join("\n")],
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
