// @ts-check
// What the user has chosen, and how it is kept up to date.
import { offerActions } from "./actions.js";
import { byId, html, input, messageOf, say, show } from "./dom.js";
import { followNews } from "./news.js";
import { factsOfLink, factsOfNode, showChosen, showFrame, showPath, showRelated } from "./panel.js";
import { build, paint } from "./picture.js";
import { askName, askNode, askPath, askPrefixes, askTree } from "./server.js";
import { centreOn, fit } from "./view.js";

/** @typedef {import("./server.js").Details} Details */
/** @typedef {import("./server.js").Frame} Frame */
/** @typedef {import("./server.js").Path} Path */
/** @typedef {import("./server.js").Prefixes} Prefixes */
/** @typedef {import("./server.js").Tree} Tree */

const retraceAfter = 2000; // ms, if no event calls for it sooner
const keepNamesFor = 20_000; // ms, likewise
const hint = "Click a node and shift-click another, or type their names or addresses.";

/** @type {?Frame} */
let frame = null;
/** @type {string[]} one node, or the ends of a link */
let chosen = [];
/** @type {?Details} */
let details = null;
/** @type {?Prefixes} */
let prefixes = null;
/** @type {?Path} */
let path = null;
/** @type {?Tree} */
let tree = null;
let whyNoPath = hint;

function render() {
  if (!frame) return;
  const link = frame.links.find((link) => link.a === chosen[0] && link.b === chosen[1]);
  const node = frame.nodes.find((node) => chosen.length === 1 && node.name === chosen[0]);
  if (!link && !node && chosen.length > 0) chosen = []; // it has gone
  if (link) showChosen(chosen, factsOfLink(link));
  else showChosen(chosen, node ? factsOfNode(node, details, prefixes) : []);
  showRelated(frame, chosen);
  showPath(path, whyNoPath, whyNoPath !== hint);
  paint(frame, chosen, path, tree);
}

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
  const asked = chosen;
  const answer = asked.length === 1 ? await askNode(asked[0]).catch(() => null) : null;
  if (asked === chosen) details = answer;
});

// There may be millions to go through, so they are read only when a node is chosen.
const updatePrefixes = inTurn(async () => {
  const asked = chosen;
  const answer = asked.length === 1 ? await askPrefixes(asked[0]).catch(() => null) : null;
  if (asked === chosen) prefixes = answer;
});

const updateTree = inTurn(async () => {
  const number = input("tree").value;
  tree = number ? await askTree(number).catch(() => null) : null;
});

let tracedAt = 0;
/** @type {Map<string, Promise<string>>} kept a while, since an address can be slow to find */
const names = new Map();

/** @type {(text: string) => Promise<string>} */
function nameOf(text) {
  const known = names.get(text);
  if (known) return known;
  const name = askName(text);
  names.set(text, name);
  setTimeout(() => names.delete(text), keepNamesFor);
  return name;
}

function retrace() {
  names.clear();
  updatePath();
}

const updatePath = inTurn(async () => {
  const from = input("from").value;
  const to = input("to").value;
  tracedAt = Infinity;
  try {
    path = from && to ? await askPath(await nameOf(from), await nameOf(to)) : null;
    whyNoPath = hint;
  } catch (error) {
    path = null;
    whyNoPath = `No path: ${messageOf(error)}`;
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
  prefixes = null;
  render();
  updateDetails();
  updatePrefixes();
}

/** @type {(next: Frame, afresh: boolean) => void} */
function takeFrame(next, afresh) {
  const last = frame;
  frame = next;
  showFrame(next);
  if (afresh || next.drawing !== last?.drawing) { // another server may number its drawings as the last did
    build(next, choose);
    show("names", next.nodes.map((node) => html("option", { value: node.name })));
  }
  if (next.nodes.length > (last?.nodes.length ?? 0)) fit(next.nodes);
  const eventful = next.events[0]?.at !== last?.events[0]?.at;
  if (eventful) updateTree();
  if (eventful) retrace();
  else if (Date.now() - tracedAt > retraceAfter) updatePath();
  render();
  updateDetails();
}

/** @type {(event: Event) => Promise<void>} */
async function search(event) {
  const text = input("search").value;
  const before = chosen;
  say("refusal", "");
  if (!text) return;
  try {
    const name = frame?.nodes.some((node) => node.name === text) ? text : await askName(text);
    const found = frame?.nodes.find((node) => node.name === name);
    if (!found || chosen !== before) return; // a late answer must not replace a later choice
    choose([name], event);
    centreOn(found);
  } catch (error) {
    say("refusal", messageOf(error));
  }
}

// Not on "change", which also comes when the focus leaves for a button, and would give that another target.
byId("search").addEventListener("keydown", (event) => event.key === "Enter" && search(event));
byId("search").addEventListener("input", (event) => {
  const isSuggestion = !(event instanceof InputEvent) || event.inputType === "insertReplacementText";
  if (isSuggestion) search(event);
});
byId("related").addEventListener("click", (event) => {
  if (!(event.target instanceof HTMLButtonElement)) return;
  choose(JSON.parse(event.target.value), event);
  byId("chosen-name").focus();
});
byId("tree").addEventListener("change", updateTree);
byId("from").addEventListener("change", retrace);
byId("to").addEventListener("change", retrace);
byId("fit").addEventListener("click", () => frame && fit(frame.nodes));
byId("clear").addEventListener("click", () => {
  input("from").value = "";
  input("to").value = "";
  updatePath();
});

offerActions(() => chosen, updatePath);
followNews(takeFrame);
