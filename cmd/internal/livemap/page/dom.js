// @ts-check
// Names enter the page only as text nodes and attribute values, so that none can become markup.

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => HTMLInputElement} */
export const input = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @type {(id: string, text: string) => void} A screen reader would repeat an alert that was set again. */
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** @type {(error: unknown) => string} */
export const messageOf = (error) => error instanceof Error ? error.message : String(error);

/** @typedef {Record<string, string | number>} Attributes */

/** @type {(element: Element, attributes: Attributes, children: (Node | string)[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Leaves alone what has not changed, so that the user can select and copy it.
 * @type {(id: string, children: Element[]) => void}
 */
export function show(id, children) {
  const parent = byId(id);
  if (parent.children.length !== children.length) return parent.replaceChildren(...children);
  children.forEach((child, i) => {
    if (!parent.children[i].isEqualNode(child)) parent.children[i].replaceWith(child);
  });
}
