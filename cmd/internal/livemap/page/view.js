// @ts-check
// Panning and zooming.
import { byId } from "./dom.js";

/** @typedef {import("./server.js").MapNode} MapNode */

const map = byId("map");
const margin = 60; // pixels
const dragThreshold = 4; // pixels; a shorter move is a click
const manyNodes = 60;

// pixel is the size of one, in the drawing's units.
const view = { x: 0, y: 0, pixel: 1, nodes: 0 };

function apply() {
  applyBox();
  applyMarks();
}

function applyBox() {
  const width = map.clientWidth * view.pixel;
  const height = map.clientHeight * view.pixel;
  map.setAttribute("viewBox", `${view.x - width / 2} ${view.y - height / 2} ${width} ${height}`);
}

// This restyles every element, which in a large network is too slow for each turn of the wheel.
function applyMarks() {
  map.classList.remove("zooming");
  map.style.setProperty("--pixel", String(view.pixel));
  map.classList.toggle("crowded", view.nodes > manyNodes && view.pixel > 0.6);
}

/** @type {(nodes: MapNode[]) => void} */
export function fit(nodes) {
  const xs = nodes.map((node) => node.x);
  const ys = nodes.map((node) => node.y);
  view.x = (Math.min(...xs) + Math.max(...xs)) / 2;
  view.y = (Math.min(...ys) + Math.max(...ys)) / 2;
  const across = (Math.max(...xs) - Math.min(...xs)) / Math.max(1, map.clientWidth - 2 * margin);
  const down = (Math.max(...ys) - Math.min(...ys)) / Math.max(1, map.clientHeight - 2 * margin);
  view.pixel = Math.max(across, down, 0.5);
  view.nodes = nodes.length;
  apply();
}

/** @type {(node: MapNode) => void} */
export function centreOn(node) {
  view.x = node.x;
  view.y = node.y;
  view.pixel = Math.min(view.pixel, 0.5);
  apply();
}

let wheelRest = 0;

/**
 * The point at x, y in the window stays where it is.
 * @type {(factor: number, x: number, y: number) => void}
 */
function zoomOut(factor, x, y) {
  const box = map.getBoundingClientRect();
  const pixel = Math.min(50, Math.max(0.05, view.pixel * factor));
  view.x += (x - box.left - box.width / 2) * (view.pixel - pixel);
  view.y += (y - box.top - box.height / 2) * (view.pixel - pixel);
  view.pixel = pixel;
  if (view.nodes <= manyNodes) return apply();
  applyBox();
  map.classList.add("zooming");
  clearTimeout(wheelRest);
  wheelRest = setTimeout(applyMarks, 200);
}

/** @type {(right: number, down: number) => void} in pixels */
function pan(right, down) {
  view.x += right * view.pixel;
  view.y += down * view.pixel;
  applyBox();
}

map.addEventListener("wheel", (event) => {
  event.preventDefault();
  const step = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 0.002 : 0.06;
  zoomOut(Math.exp(event.deltaY * step), event.clientX, event.clientY);
}, { passive: false });

/** @type {Record<string, [number, number]>} */
const pans = { ArrowLeft: [-40, 0], ArrowRight: [40, 0], ArrowUp: [0, -40], ArrowDown: [0, 40] };
/** @type {Record<string, number>} */
const zooms = { "+": 0.8, "=": 0.8, "-": 1.25 };

map.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return; // those are the browser's
  const box = map.getBoundingClientRect();
  if (event.key in pans) pan(...pans[event.key]);
  else if (event.key in zooms) zoomOut(zooms[event.key], box.left + box.width / 2, box.top + box.height / 2);
  else return;
  event.preventDefault();
});

/** @type {Map<number, PointerEvent>} where each finger, or the mouse, last moved the map */
const grips = new Map();

map.addEventListener("pointerdown", (event) => grips.set(event.pointerId, event));
window.addEventListener("pointerup", (event) => grips.delete(event.pointerId));
window.addEventListener("pointercancel", (event) => grips.delete(event.pointerId));

/** @type {(a: PointerEvent, b: PointerEvent) => number} */
const distance = (a, b) => Math.max(1, Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY));

map.addEventListener("pointermove", (event) => {
  const grip = grips.get(event.pointerId);
  if (!grip || event.buttons !== 1) return;
  const other = [...grips.values()].find((other) => other !== grip);
  if (other) {
    zoomOut(distance(grip, other) / distance(event, other), other.clientX, other.clientY);
  } else if (distance(grip, event) > dragThreshold || map.hasPointerCapture(event.pointerId)) {
    map.setPointerCapture(event.pointerId); // so that the drag ends in no click on a node
    pan(grip.clientX - event.clientX, grip.clientY - event.clientY);
  } else {
    return;
  }
  grips.set(event.pointerId, event);
});

new ResizeObserver(apply).observe(map);
