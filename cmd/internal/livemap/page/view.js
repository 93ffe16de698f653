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

// The point under the pointer stays where it is.
map.addEventListener("wheel", (event) => {
  event.preventDefault();
  const box = map.getBoundingClientRect();
  const step = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 0.002 : 0.06;
  const pixel = Math.min(50, Math.max(0.05, view.pixel * Math.exp(event.deltaY * step)));
  view.x += (event.clientX - box.left - box.width / 2) * (view.pixel - pixel);
  view.y += (event.clientY - box.top - box.height / 2) * (view.pixel - pixel);
  view.pixel = pixel;
  if (view.nodes <= manyNodes) return apply();
  applyBox();
  map.classList.add("zooming");
  clearTimeout(wheelRest);
  wheelRest = setTimeout(applyMarks, 200);
}, { passive: false });

let grip = { x: 0, y: 0 };

map.addEventListener("pointerdown", (event) => {
  grip = { x: event.clientX, y: event.clientY };
});

map.addEventListener("pointermove", (event) => {
  const moved = Math.hypot(event.clientX - grip.x, event.clientY - grip.y);
  const dragging = moved > dragThreshold || map.hasPointerCapture(event.pointerId);
  if (event.buttons !== 1 || !dragging) return;
  map.setPointerCapture(event.pointerId); // so that the drag ends in no click on a node
  view.x -= (event.clientX - grip.x) * view.pixel;
  view.y -= (event.clientY - grip.y) * view.pixel;
  grip = { x: event.clientX, y: event.clientY };
  applyBox();
});

new ResizeObserver(apply).observe(map);
