// @ts-check
// The nodes, the links and the path, in SVG.
import { byId, show, svg } from "./dom.js";

/** @typedef {import("./server.js").Frame} Frame */
/** @typedef {import("./server.js").MapNode} MapNode */
/** @typedef {import("./server.js").Path} Path */
/** @typedef {import("./server.js").Tree} Tree */

const busy = 100_000; // bits a second
const longName = 14; // letters

/** @type {(a: string, b: string) => string} */
const keyOf = (a, b) => JSON.stringify([a, b]);

/** @type {(frame: Frame) => (name: string) => MapNode | undefined} */
function finder(frame) {
  const nodes = new Map(frame.nodes.map((node) => [node.name, node]));
  return (name) => nodes.get(name);
}

/**
 * Where links overlap, each click chooses the one under the last.
 * @type {(click: MouseEvent) => ?string[]}
 */
function nextLinkAt(click) {
  const targets = document.elementsFromPoint(click.clientX, click.clientY).filter((element) => element.matches(".target"));
  const links = targets.map((target) => /** @type {Element} */ (target.parentElement));
  const next = links[(links.findIndex((link) => link.matches(".selected")) + 1) % links.length];
  return next ? [next.getAttribute("data-a") ?? "", next.getAttribute("data-b") ?? ""] : null;
}

/**
 * A long name runs towards the middle, so that the window's edge does not cut it off.
 * @type {(node: MapNode, left: number, right: number) => string}
 */
function anchorOf(node, left, right) {
  const third = (right - left) / 3;
  if (node.name.length <= longName || Math.abs(node.x - (left + right) / 2) <= third / 2) return "middle";
  return node.x < left + third ? "start" : "end";
}

/**
 * Makes the elements, in the frame's order. A click chooses one node, or a link's two.
 * @type {(frame: Frame, choose: (names: string[], event: Event) => void) => void}
 */
export function build(frame, choose) {
  const find = finder(frame);
  byId("links").replaceChildren(...frame.links.map((link) => {
    const a = /** @type {MapNode} */ (find(link.a));
    const b = /** @type {MapNode} */ (find(link.b));
    const ends = { x1: a.x, y1: a.y, x2: b.x, y2: b.y };
    const element = svg("g", { "data-a": link.a, "data-b": link.b },
      svg("title", {}, `${link.a} – ${link.b}`),
      svg("line", { class: "target", ...ends }),
      svg("line", { class: "wire", ...ends }));
    element.addEventListener("click", (event) => choose(nextLinkAt(/** @type {MouseEvent} */ (event)) ?? [link.a, link.b], event));
    return element;
  }));
  const xs = frame.nodes.map((node) => node.x);
  const left = Math.min(...xs);
  const right = Math.max(...xs);
  byId("nodes").replaceChildren(...frame.nodes.map((node) => {
    const name = svg("text", { y: -11, "text-anchor": anchorOf(node, left, right) }, node.name);
    const mark = svg("g", {}, svg("circle", { r: 5.5 }), name);
    const element = svg("g", { "data-name": node.name, transform: `translate(${node.x} ${node.y})` }, mark);
    element.addEventListener("click", (event) => choose([node.name], event));
    return element;
  }));
}

/** @type {(element: Element, classes: Record<string, boolean>) => void} */
function setClasses(element, classes) {
  const names = Object.keys(classes).filter((name) => classes[name]).join(" ");
  if (element.getAttribute("class") !== names) element.setAttribute("class", names);
}

/** @type {(frame: Frame, chosen: string[], path: ?Path, tree: ?Tree) => void} */
export function paint(frame, chosen, path, tree) {
  const inTree = new Set(tree?.links.map(([a, b]) => keyOf(a, b)));
  const linkElements = Array.from(byId("links").children);
  frame.links.forEach((link, i) => setClasses(linkElements[i], {
    link: true,
    [link.health]: true,
    busy: (link.bits_per_second ?? 0) > busy,
    tree: inTree.has(keyOf(link.a, link.b)),
    selected: chosen[0] === link.a && chosen[1] === link.b,
  }));

  const linked = new Set(frame.links.filter((link) => link.health !== "down").flatMap((link) => [link.a, link.b]));
  const onPath = new Set(path?.hops.map((hop) => hop.node));
  const nodeElements = Array.from(byId("nodes").children);
  frame.nodes.forEach((node, i) => setClasses(nodeElements[i], {
    node: true,
    drained: node.state === "drained",
    silent: node.state === "silent" || node.state === "unasked",
    missing: node.state === "missing",
    root: tree?.roots.includes(node.name) ?? false,
    "on-path": onPath.has(node.name),
    "cut-off": frame.nodes.length > 1 && !linked.has(node.name),
    selected: chosen.length === 1 && chosen[0] === node.name,
  }));
  show("arrows", arrowsOf(frame, path));
}

/** @type {(frame: Frame, path: ?Path) => Element[]} */
function arrowsOf(frame, path) {
  const find = finder(frame);
  const hops = path?.hops ?? [];
  return hops.slice(0, -1).flatMap((hop, i) => {
    const from = find(hop.node);
    const to = find(hops[i + 1].node);
    if (!from || !to) return [];
    // The head stands past the middle, so that a way back can be seen too.
    const x = from.x + 0.6 * (to.x - from.x);
    const y = from.y + 0.6 * (to.y - from.y);
    const degrees = Math.atan2(to.y - from.y, to.x - from.x) * 180 / Math.PI;
    return svg("g", { class: hop.mode === "greedy" ? "greedy" : "detour" },
      svg("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y }),
      svg("g", { transform: `translate(${x} ${y}) rotate(${degrees})` }, svg("polygon", { points: "8,0 -6,7 -6,-7" })));
  });
}
