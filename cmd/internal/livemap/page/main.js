// @ts-check
// What the user has chosen, and how it is kept up to date.
import { byId, html, input, show } from "./dom.js";
import { factsOfLink, factsOfNode, showChosen, showFrame, showPath } from "./panel.js";
import { build, paint } from "./picture.js";
import { act, askNode, askPath, askTree } from "./server.js";
import { centreOn, fit } from "./view.js";

/** @typedef {import("./server.js").Details} Details */
/** @typedef {import("./server.js").Frame} Frame */
/** @typedef {import("./server.js").Path} Path */
/** @typedef {import("./server.js").Tree} Tree */

const retraceAfter = 2000; // ms, if no event calls for it sooner
const hint = "Click a node and shift-click another, or type their names.";

/** @type {?Frame} */
let frame = null;
/** @type {string[]} one node, or the ends of a link */
let chosen = [];
/** @type {?Details} */
let details = null;
/** @type {?Path} */
let path = null;
/** @type {?Tree} */
let tree = null;
let whyNoPath = hint;

function render() {
  if (!frame) return;
  const link = frame.links.find((link) => link.a === chosen[0] && link.b === chosen[1]);
  if (link) showChosen(chosen, factsOfLink(link));
  else showChosen(chosen, details ? factsOfNode(details) : []);
  showPath(path, whyNoPath);
  paint(frame, chosen, path, tree);
}

/** @type {(error: unknown) => string} */
const messageOf = (error) => error instanceof Error ? error.message : String(error);

/**
 * Makes a function that runs an update, one at a time. A call meanwhile makes it run once more.
 * @type {(update: () => Promise<void>) => () => Promise<void>}
 */
function inTurn(update) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      await update();
      render();
    }
    running = false;
  };
}

const updateDetails = inTurn(async () => {
  details = chosen.length === 1 ? await askNode(chosen[0]).catch(() => null) : null;
});

const updateTree = inTurn(async () => {
  const number = input("tree").value;
  tree = number ? await askTree(number).catch(() => null) : null;
});

let tracedAt = 0;

const updatePath = inTurn(async () => {
  const from = input("from").value;
  const to = input("to").value;
  tracedAt = Infinity;
  try {
    path = from && to ? await askPath(from, to) : null;
    whyNoPath = hint;
  } catch (error) {
    path = null;
    whyNoPath = messageOf(error);
  }
  tracedAt = Date.now();
});

/** @type {(names: string[], event: Event) => void} */
function choose(names, event) {
  const endsPath = event instanceof MouseEvent && event.shiftKey && names.length === 1 && chosen.length === 1;
  if (endsPath) {
    input("from").value = chosen[0];
    input("to").value = names[0];
    updatePath();
    return;
  }
  chosen = names;
  details = null;
  render();
  updateDetails();
}

/** @type {(next: Frame) => void} */
function takeFrame(next) {
  const last = frame;
  frame = next;
  showFrame(next);
  if (next.drawing !== last?.drawing) {
    build(next, choose);
    show("names", next.nodes.map((node) => html("option", { value: node.name })));
  }
  if (next.nodes.length > (last?.nodes.length ?? 0)) fit(next.nodes);
  const eventful = next.events[0]?.at !== last?.events[0]?.at;
  if (eventful) updateTree();
  if (eventful || Date.now() - tracedAt > retraceAfter) updatePath();
  updateDetails();
}

/** @type {(event: Event) => void} */
function search(event) {
  const text = input("search").value;
  const nodes = frame?.nodes ?? [];
  const found = nodes.find((node) => node.name === text) ??
    nodes.find((node) => node.name.toLowerCase().includes(text.toLowerCase()));
  byId("refusal").textContent = found ? "" : `No node is named like "${text}".`;
  if (!text || !found) return;
  choose([found.name], event);
  centreOn(found);
}

for (const verb of ["fail", "silence", "impair", "heal"]) {
  byId(verb).addEventListener("click", () => {
    byId("refusal").textContent = "";
    const action = { verb, nodes: chosen, loss_percent: Number(input("loss").value), delay_ms: Number(input("delay").value) };
    act(action).then(updatePath, (error) => {
      byId("refusal").textContent = messageOf(error);
    });
  });
}

byId("search").addEventListener("change", search);
byId("tree").addEventListener("change", updateTree);
byId("from").addEventListener("change", updatePath);
byId("to").addEventListener("change", updatePath);
byId("fit").addEventListener("click", () => frame && fit(frame.nodes));
byId("clear").addEventListener("click", () => {
  input("from").value = "";
  input("to").value = "";
  updatePath();
});

const frames = new EventSource("frames");
frames.addEventListener("message", (message) => takeFrame(JSON.parse(message.data)));
frames.addEventListener("error", () => {
  frame = null; // the next server may number its drawings as this one did
  byId("trouble").textContent = "This picture is out of date: the map's server does not answer.";
});
